// Copies a Redis database to JSON and back. DUMP is not used: older servers refuse its format,
// and nobody could read it in a diff.
import { Redis } from 'ioredis';
import { startRedis } from '../redis.mjs';

const DAY = 86_400_000;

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

async function saveKeys(client) {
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

/**
 * Moves `text` by `shiftMs` if it is a time within a day of `near`: in epoch milliseconds, or in
 * 4,096ths of one, as BullMQ scores a delayed job. A time inside a pulse's JSON stays as it is.
 */
function shifted(text, { near, shiftMs }) {
  if (typeof text !== 'string' || !/^\d+$/.test(text)) return text;
  const scale = [1, 4096].find((scale) => Math.abs(Number(text) / scale - near) < DAY);
  return scale ? String(BigInt(text) + BigInt(shiftMs) * BigInt(scale)) : text;
}

async function restoreKeys(client, saved, shift) {
  for (const { key, type, value, ttlMs } of saved) {
    for (const command of types[type].write(key, value))
      await client.call(...command.map((text) => (shift ? shifted(text, shift) : text)));
    if (ttlMs) await client.pexpire(key, ttlMs);
  }
}

/** An empty Redis, whose content can be saved as a record's `keys`, and restored. */
export async function openRedis(folder) {
  const { host, port, stop } = await startRedis(folder);
  const client = new Redis(port, host);
  return {
    url: `redis://${host}:${port}`,
    save: async () => ({ keys: await saveKeys(client) }),
    restore: ({ keys }, shift) => restoreKeys(client, keys, shift),
    close() {
      client.disconnect();
      return stop();
    },
  };
}
