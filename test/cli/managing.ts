import type { BusOptions } from 'pulsebus';
import { subject, until } from '../conformance/store';
import { flowOf, Ping, Pong, startBus } from '../support/bus';
import { runScript } from '../support/process';

export const MAIN = 'src/cli/main.ts';
export const HOUR = 3_600_000;

export interface Reachable {
  bus(): BusOptions;
  /** The options that lead a command to the store. */
  flags(): string[];
}

export const commandOn =
  (store: Reachable) =>
  (...args: string[]) =>
    runScript(MAIN, [...args, ...store.flags()]);

/** An operator's round, on one store. */
export function managesFromTerminal(store: Reachable) {
  test('an operator sees the fleet, and cancels, replays, discards and pauses, and the app logs it', async () => {
    const pulsebus = commandOn(store);
    const json = async (...args: string[]) => {
      const { code, stdout, stderr } = await pulsebus(...args, '--json');
      expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
      return JSON.parse(stdout);
    };
    const got: number[] = [];
    let isBroken = true;
    const handle = ({ n }: Ping) => (isBroken ? Promise.reject(new Error('no')) : got.push(n));
    const other = flowOf(Pong, () => {}, { durable: true, name: 'other' });
    const { conduit, nexus, lines } = await startBus([subject(handle), other], store.bus());
    for (const n of [0, 1]) await conduit.send(new Ping(n), { tag: `dead ${n}` });
    for (const n of [2, 3]) await conduit.send(new Ping(n), { tag: `later ${n}`, delayMs: HOUR });
    await nexus.idle();
    isBroken = false;

    const [status, pending, dead] = await Promise.all([
      json('status'),
      json('pending', '--limit', '1', '--payloads'),
      json('dead', '--tag', 'dead 1'),
    ]);
    expect(status).toMatchObject({
      processes: [{ pid: process.pid }],
      flows: { subject: { delayed: 2, deadLetters: 2, consumers: 1 }, other: { delayed: 0 } },
    });
    expect(pending).toMatchObject({
      items: [{ type: 'Ping', state: 'delayed', tag: 'later 2', payload: { n: 2 } }],
      next: expect.any(String),
    });
    expect(dead.items).toMatchObject([
      { flow: 'subject', error: { message: 'no' }, history: [{}] },
    ]);
    expect(dead.items[0]).not.toHaveProperty('payload');

    const changes = await Promise.all([
      json('replay', '--tag', 'dead 0', '--yes'),
      json('discard', '--tag', 'dead 1', '--yes'),
      json('run-now', '--tag', 'later 2', '--yes'),
      json('cancel', '--tag', 'later 3', '--yes'),
    ]);
    for (const change of changes) expect(change).toEqual({ count: 1 });
    await json('pause', '--flow', 'other');
    await nexus.idle();
    expect(got.sort()).toEqual([0, 2]);
    expect((await nexus.fleet()).flows).toMatchObject({
      subject: { delayed: 0, deadLetters: 0 },
      other: { paused: true },
    });
    const actions = () => lines.flatMap(({ action, command }) => (command ? action : []));
    await until(() => actions().length === 5);
    expect(actions().sort()).toEqual(['cancel', 'discard', 'pause', 'replay', 'run-now']);
  }, 120_000);
}
