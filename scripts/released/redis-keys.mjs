// Copies a Redis database to JSON and back. DUMP is not used: older servers refuse its format,
// and nobody could read it in a diff.

const types = {
  string: { read: ['GET'], write: (key, value) => [['SET', key, value]] },
  hash: { read: ['HGETALL'], write: (key, pairs) => [['HSET', key, ...pairs]] },
  list: { read: ['LRANGE', 0, -1], write: (key, items) => [['RPUSH', key, ...items]] },
  set: { read: ['SMEMBERS'], write: (key, members) => [['SADD', key, ...members]] },
  zset: {
    read: ['ZRANGE', 0, -1, 'WITHSCORES'],
    write: (key, pairs) => [['ZADD', key, ...pairs.toReversed()]],
  },
  stream: {
    read: ['XRANGE', '-', '+'],
    write: (key, entries) => entries.map(([id, fields]) => ['XADD', key, id, ...fields]),
  },
};

export async function saveKeys(client) {
  const saved = [];
  for (const key of (await client.keys('*')).sort()) {
    const type = await client.type(key);
    const [command, ...args] = types[type].read;
    const value = await client.call(command, key, ...args);
    const ttlMs = await client.pttl(key);
    saved.push({ key, type, value, ...(ttlMs > 0 && { ttlMs }) });
  }
  return saved;
}

export async function restoreKeys(client, saved) {
  for (const { key, type, value, ttlMs } of saved) {
    for (const command of types[type].write(key, value)) await client.call(...command);
    if (ttlMs) await client.pexpire(key, ttlMs);
  }
}
