import { range } from '../support/async';
import { startBus } from '../support/bus';
import { survivesVersions, type Rollback } from './durable-versions';
import { Chore, DoChore } from './fixtures/chores';
import { end, startConsumer, until, type SharedStore } from './store';

/** @param rollback Left out for a store that release 0.2 lacks. */
export function survivesProcesses(store: SharedStore, rollback?: Rollback) {
  describe('two versions', () => survivesVersions(store, rollback));

  const startSender = () =>
    startBus([[DoChore, { durable: true, name: 'subject' }]], store.bus({ consume: false }));

  const numbersAfter = (word: string, output: string) =>
    [...output.matchAll(new RegExp(`^${word} (\\d+)$`, 'gm'))].map(([, n]) => Number(n));

  test('three consumers that are killed again and again handle all of 5,000 pulses', async () => {
    const { conduit, nexus } = await startSender();
    await conduit.sendAll(range(5000).map((n) => new Chore(n, { waitMs: 5 })));
    const start = () => startConsumer(store, { redeliverAfterMs: 500 }, { concurrency: 10 });
    let output = '';
    const survivors = await Promise.all(
      range(3).map(async () => {
        for (let life = 0; life < 4; life++) {
          const consumer = start();
          // About 150 pulses.
          await consumer.printed(/^[^]{3000}/);
          const { stdout } = await end(consumer, 'SIGKILL');
          output += stdout;
        }
        return start();
      }),
    );
    await nexus.idle();
    for (const consumer of survivors) output += (await end(consumer, 'SIGKILL')).stdout;
    expect(new Set(numbersAfter('end', output))).toEqual(new Set(range(5000)));
    // The kills did cut attempts short.
    expect(numbersAfter('begin', output).length).toBeGreaterThan(5000);
    expect(await nexus.deadLetters.list()).toEqual([]);
  }, 180_000);

  test('a pulse outlives three processes that are killed while they hold it', async () => {
    const { conduit, nexus } = await startSender();
    await conduit.send(new Chore(1, { until: 'SIGTERM' }));
    for (const signal of ['SIGKILL', 'SIGKILL', 'SIGKILL', 'SIGTERM'] as const) {
      const consumer = startConsumer(store, {
        redeliverAfterMs: signal === 'SIGKILL' ? 200 : 4000,
      });
      await consumer.printed(/begin 1/);
      const { stdout } = await end(consumer, signal);
      expect(stdout.includes('end 1')).toBe(signal === 'SIGTERM');
    }
    await nexus.idle();
    expect(await nexus.deadLetters.list()).toEqual([]);
  });

  test('a pulse that kills its process is a dead letter in the end, and a replay starts afresh', async () => {
    const { conduit, nexus } = await startSender();
    await conduit.send(new Chore(1, { crash: true }));
    const start = () => startConsumer(store, { redeliverAfterMs: 200, maxRedeliveries: 1 });
    for (let life = 0; life < 2; life++) expect((await start().ended).signal).toBe('SIGKILL');
    const survivor = start();
    await nexus.idle();
    expect(await nexus.deadLetters.list()).toMatchObject([
      { pulse: { n: 1 }, error: { code: 'TOO_MANY_REDELIVERIES' } },
    ]);
    await nexus.deadLetters.replay();
    expect(await survivor.ended).toMatchObject({ stdout: expect.stringContaining('begin 1') });
  });

  test('a pulse that kills its process takes no other of its batch along', async () => {
    const { conduit, nexus } = await startSender();
    await conduit.sendAll(range(5).map((n) => new Chore(n, { crash: n === 2 })));
    const transport = { redeliverAfterMs: 500, maxRedeliveries: 2 };
    const start = () => startConsumer(store, transport, { batch: { size: 5, maxWaitMs: 50 } });
    let output = '';
    for (let life = 0; life < 3; life++) output += (await start().ended).stdout;
    const survivor = start();
    await nexus.idle();
    output += (await end(survivor, 'SIGKILL')).stdout;
    expect(new Set(numbersAfter('end', output))).toEqual(new Set([0, 1, 3, 4]));
    expect(await nexus.deadLetters.list()).toMatchObject([{ pulse: { n: 2 } }]);
  });

  test('SIGTERM finishes the running pulses and leaves the rest, and the process exits', async () => {
    const { conduit } = await startSender();
    await conduit.sendAll(range(10).map((n) => new Chore(n, { until: 'SIGTERM', waitMs: 50 })));
    const consumer = startConsumer(store, {}, { concurrency: 2 });
    await Promise.all([consumer.printed(/started/), consumer.printed(/begin 1/)]);
    const { code, stdout } = await end(consumer, 'SIGTERM');
    expect([code, numbersAfter('begin', stdout), numbersAfter('end', stdout)]).toEqual([
      0,
      [0, 1],
      [0, 1],
    ]);
    expect(await store.countWaiting('subject')).toBe(8);
  });

  test('a flow that blocks the event loop past its hold, and succeeds, is done with', async () => {
    const { conduit, nexus } = await startSender();
    const consumers = range(2).map(() => startConsumer(store, { redeliverAfterMs: 400 }));
    await Promise.all(consumers.map(({ printed }) => printed(/started/)));
    await conduit.send(new Chore(1, { computeMs: 1500 }));
    await nexus.idle();
    const ends = await Promise.all(consumers.map((consumer) => end(consumer, 'SIGTERM')));
    const runs = numbersAfter('end', ends.map(({ stdout }) => stdout).join(''));
    expect([[1], [1, 1]]).toContainEqual(runs);
    expect([await nexus.deadLetters.list(), await store.countWaiting('subject')]).toEqual([[], 0]);
  });

  test('three processes with one schedule give a flow each tick once, though one is killed', async () => {
    const everyMs = 500;
    // The one that dies only sends, since a pulse that it held would rightly run again.
    const start = (consume: boolean) => startConsumer(store, { consume }, {}, everyMs);
    const [doomed, ...others] = [start(false), start(true), start(true)];
    let output = '';
    for (const { child } of others) child.stdout.on('data', (text) => (output += text));
    const ticksAfter = (time: number) => numbersAfter('end', output).filter((n) => n > time);
    await Promise.all([doomed, ...others].map(({ printed }) => printed(/started/)));
    const startedAt = Date.now();
    await until(() => ticksAfter(startedAt).length >= 3);
    await end(doomed, 'SIGKILL');
    const killedAt = Date.now();
    await until(() => ticksAfter(killedAt).length >= 4);
    await Promise.all(others.map((consumer) => end(consumer, 'SIGTERM')));

    // A process that is held up skips ticks, so those that were made are the measure.
    const made = [...new Set(numbersAfter('tick', output))].filter((n) => n > startedAt).sort();
    const handled = ticksAfter(startedAt).sort();
    expect(handled.slice(0, 6)).toEqual(made.slice(0, 6));
    expect(new Set(handled).size).toBe(handled.length);
  });

  test('a worker flow that computes for three lock periods runs once', async () => {
    const { conduit, nexus } = await startSender();
    const worker = require.resolve('./fixtures/chores');
    const consumers = range(2).map(() =>
      startConsumer(store, { redeliverAfterMs: 1500 }, { worker }),
    );
    await Promise.all(consumers.map(({ printed }) => printed(/started/)));
    await conduit.send(new Chore(1, { computeMs: 4500 }));
    await nexus.idle();
    const ends = await Promise.all(consumers.map((consumer) => end(consumer, 'SIGTERM')));
    const output = ends.map(({ stdout }) => stdout).join('');
    expect([numbersAfter('begin', output), numbersAfter('end', output)]).toEqual([[1], [1]]);
  });
}
