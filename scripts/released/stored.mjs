// Records what a release leaves in Redis, and checks that today's package reads it whole.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { Redis } from 'ioredis';
import { root, run } from '../packed.mjs';
import { startRedis } from '../redis.mjs';
import { restoreKeys, saveKeys } from './redis-keys.mjs';

/** Gives the `keys` that the package in `app` stored, and what a reader is `expected` to see. */
export function recordStored(app) {
  return withRedis(app, async (client, runScript) => {
    const expected = runScript('write.mjs');
    return { expected, keys: await saveKeys(client) };
  });
}

export function checkStored(app, { expected, keys }, { timeoutMs = 30_000 } = {}) {
  return withRedis(app, async (client, runScript) => {
    await restoreKeys(client, keys);
    const seen = runScript('read.mjs', expected.handled.length, timeoutMs);
    const problems = [
      ...differences('pulse', expected.handled, seen.handled),
      ...differences('dead letter', expected.deadLetters, seen.deadLetters),
      ...seen.failures,
    ];
    if (!isDeepStrictEqual(seen.order, expected.order))
      problems.push(`The waiting pulses ran as [${seen.order}], not as [${expected.order}].`);
    const checked = `${expected.handled.length} pulses and ${expected.deadLetters.length} dead letters`;
    return { checked, problems };
  });
}

function differences(kind, expected, seen) {
  const unmatched = [...seen];
  const problems = expected.flatMap((wanted) => {
    const subject = `The ${kind} "${wanted.label}" of flow ${wanted.flow}`;
    const index = unmatched.findIndex(({ pulseId }) => pulseId === wanted.pulseId);
    if (index < 0) return `${subject} is lost.`;
    const [found] = unmatched.splice(index, 1);
    return Object.keys({ ...wanted, ...found })
      .filter((key) => !isDeepStrictEqual(found[key], wanted[key]))
      .map((key) => `${subject} has ${key} ${show(found[key])}, not ${show(wanted[key])}.`);
  });
  return [...problems, ...unmatched.map((extra) => `A ${kind} was not expected: ${show(extra)}`)];
}

const show = (value) => JSON.stringify(value);

async function withRedis(app, work) {
  const folder = join(app, 'stored-app');
  cpSync(join(root, 'scripts/released/stored-app'), folder, { recursive: true });
  const redis = await startRedis(app);
  const client = new Redis(redis.port, redis.host);
  const runScript = (script, ...args) => {
    const output = run(folder, process.execPath, [script, redis.port, ...args], {
      timeout: 90_000,
    });
    return JSON.parse(output);
  };
  try {
    return await work(client, runScript);
  } finally {
    client.disconnect();
    await redis.stop();
  }
}
