import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { startPostgres } from '../scripts/postgres.mjs';
import { startRedis } from '../scripts/redis.mjs';
import type { Site } from './durable-flows';

/** A server that is set up to lose nothing in a crash. */
export async function startServer(transport: Site['transport'], folder: string) {
  if (transport === 'postgres') return startPostgres();
  const settings = { appendonly: 'yes', appendfsync: 'always', 'maxmemory-policy': 'noeviction' };
  const server = await startRedis(folder, settings);
  return { ...server, url: `redis://${server.host}:${server.port}` };
}

/** Gives the function that kills it. Any other end fails the soak. */
export async function startConsumer(site: Site): Promise<() => Promise<void>> {
  const child = fork(join(__dirname, 'consumer.js'), [JSON.stringify(site)]);
  child.on('exit', () => assert(child.killed, 'A consumer ended by itself.'));
  await once(child, 'message');
  return async () => {
    child.kill('SIGKILL');
    await once(child, 'exit');
    assert.equal(child.signalCode, 'SIGKILL');
  };
}
