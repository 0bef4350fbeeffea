import assert from 'node:assert/strict';
import { fork, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Random } from '../random';
import { LEASE_MS, type Site } from './site';
import type { Fault } from './stores';

export const CONSUMERS = 2;

/** The consuming processes, and their faults. One that ends by itself fails the soak. */
export async function startConsumers(site: Site, random: Random) {
  const children: ChildProcess[] = [];
  // A frozen one would not notice that its parent has gone.
  process.on('exit', () => children.forEach((child) => child.kill('SIGKILL')));

  async function start(place: number): Promise<void> {
    const child = (children[place] = fork(join(__dirname, 'consumer.js'), [JSON.stringify(site)]));
    child.on('exit', () => assert.fail('A consumer ended by itself.'));
    await once(child, 'message');
  }
  async function kill(place: number): Promise<void> {
    const child = children[place]!.removeAllListeners('exit');
    child.kill('SIGKILL');
    await once(child, 'exit');
    assert.equal(child.signalCode, 'SIGKILL');
  }
  const replace = (place: number) => kill(place).then(() => start(place));
  const forAll = async (act: typeof start) =>
    void (await Promise.all(Array.from({ length: CONSUMERS }, (_, place) => act(place))));
  const thaw = () => children.forEach((child) => child.kill('SIGCONT'));
  async function freeze(): Promise<void> {
    children[random.below(CONSUMERS)]!.kill('SIGSTOP');
    await sleep(LEASE_MS * 1.5);
    // SQLite has one writer at a time, and nothing can take its lock from a frozen process.
    if (site.transport === 'sqlite') thaw();
  }

  await forAll(start);
  const faults: Fault[] = [
    { name: 'consumers killed', strike: () => replace(random.below(CONSUMERS)) },
    { name: 'consumers frozen past the lease', strike: freeze, mend: thaw },
    { name: 'kills of all consumers at once', strike: () => forAll(replace) },
  ];
  return { faults, stop: () => forAll(kill) };
}
