/* eslint-disable @typescript-eslint/unbound-method -- the methods that manage pulses are bound, which this checks too */
import { once } from 'node:events';
import {
  Pulse,
  RetryLater,
  BatchFlow,
  type BusOptions,
  type FlowContext,
  type FlowOptions,
  type Page,
} from 'pulsebus';
import { gate, range } from '../support/async';
import { failureOf, flowOf, makeBus, Ping, Pong, startBus } from '../support/bus';
import { subject, until, type Store } from './store';

const HOUR = 3_600_000;
const numbersOf = ({ items }: Page<{ pulse: Pulse }>) =>
  items.map(({ pulse }) => (pulse as Ping).n);
const aborted = async (signal: AbortSignal) =>
  void (signal.aborted || (await once(signal, 'abort')));

/** What holds for flows in memory and for durable flows alike. With no `store`, the flows are in memory. */
export function managesPulses(store?: Store) {
  const placed = { durable: store !== undefined };
  const own = (
    handle?: (ping: Ping, context: FlowContext) => unknown,
    options: FlowOptions<Ping> = {},
  ) => subject(handle, { ...placed, ...options });
  const start = (flows: Parameters<typeof startBus>[0], options: BusOptions = {}) =>
    startBus(flows, { ...store?.bus(), ...options });

  describe('pending pulses', () => {
    test('are found in each state, with their due times, attempts and tags', async () => {
      const running = gate();
      const { conduit, nexus } = await start([
        own(({ n }, { signal }) => (n === 0 ? (running.open(), aborted(signal)) : undefined)),
        flowOf(Pong, () => Promise.reject(new Error('no')), {
          ...placed,
          name: 'failing',
          retry: { attempts: 2, delayMs: HOUR, jitter: false },
        }),
      ]);
      const began = Date.now();
      await conduit.send(new Ping(0));
      await running.opened;
      nexus.pause('subject');
      await conduit.send(new Ping(1), { correlationId: 'order' });
      await conduit.send(new Ping(2), { delayMs: HOUR, tag: 'a' });
      await conduit.send(new Pong(3));
      await until(() => nexus.pending.count({ state: 'retrying' }));

      const { items, next } = await nexus.pending.find();
      expect(next).toBeUndefined();
      items.sort((a, b) => (a.pulse as Ping).n - (b.pulse as Ping).n);
      expect(items).toMatchObject([
        { pulse: new Ping(0), flow: 'subject', state: 'running', attempts: 0 },
        { pulse: new Ping(1), state: 'waiting', attempts: 0, correlationId: 'order' },
        { pulse: new Ping(2), state: 'delayed', tag: 'a' },
        {
          pulse: new Pong(3),
          flow: 'failing',
          state: 'retrying',
          attempts: 1,
          error: { message: 'no' },
        },
      ]);
      const dueInHours = items.map(({ dueAt }) =>
        Math.abs(Math.round((dueAt.getTime() - began) / HOUR)),
      );
      expect(dueInHours).toEqual([0, 0, 1, 1]);

      const { find, count } = nexus.pending;
      expect(numbersOf(await find({ tag: 'a' }))).toEqual([2]);
      expect(numbersOf(await find({ type: Pong }))).toEqual([3]);
      expect(numbersOf(await find({ type: 'Ping', state: 'waiting' }))).toEqual([1]);
      expect(numbersOf(await find({ correlationId: 'order' }))).toEqual([1]);
      expect(numbersOf(await find({ pulseId: items[2]!.pulse.pulseId }))).toEqual([2]);
      expect(await count({ flow: 'subject' })).toBe(3);
      expect(await count({ before: new Date(began - HOUR) })).toBe(0);
      expect(await count({ before: new Date(began + HOUR) })).toBe(4);
    });

    test('come in pages over several flows, and a removal makes none skip', async () => {
      const { conduit, nexus } = await start([own(), own(undefined, { name: 'other' })]);
      for (const n of range(12)) await conduit.send(new Ping(n), { delayMs: HOUR, tag: `${n}` });
      const seen: string[] = [];
      let after: string | undefined;
      do {
        const page = await nexus.pending.find({}, { limit: 5, after });
        expect(page.items).toHaveLength(page.next ? 5 : 4);
        for (const { flow, tag } of page.items) {
          seen.push(`${flow} ${tag}`);
          expect(await nexus.pending.cancel({ flow, tag: tag! })).toBe(1);
        }
        after = page.next;
      } while (after);
      for (const flow of ['subject', 'other'])
        expect(seen.filter((one) => one.startsWith(flow))).toEqual(
          range(12).map((n) => `${flow} ${n}`),
        );
    });

    test('that are cancelled never run, leave no dead letter, and are counted and logged', async () => {
      const got: number[] = [];
      const { conduit, nexus, letters, lines } = await start([own(({ n }) => got.push(n))]);
      nexus.pause('subject');
      await conduit.send(new Ping(0), { tag: 'a' });
      await conduit.send(new Ping(1), { tag: 'a', delayMs: HOUR });
      await conduit.send(new Ping(2), { tag: 'b' });
      expect(await nexus.pending.cancel({ tag: 'a' })).toBe(2);
      expect(await nexus.pending.cancel({ tag: 'a' })).toBe(0);
      nexus.resume('subject');
      await nexus.idle();
      expect(got).toEqual([2]);
      expect(nexus.health().flows.subject!.cancelled).toBe(2);
      expect(lines).toContainEqual(
        expect.objectContaining({ action: 'cancel', filter: { tag: 'a' }, count: 2 }),
      );
      expect(await nexus.stop()).toEqual({ undelivered: [] });
      expect(letters).toEqual([]);
    });

    test.each(['throws', 'returns'])(
      'that runs is aborted, and is not retried if it %s',
      async (end) => {
        const [running, reasons, got] = [gate(), [] as unknown[], [] as number[]];
        const handle = async ({ n }: Ping, { signal }: FlowContext) => {
          if (got.push(n) > 1) return;
          running.open();
          await aborted(signal);
          reasons.push(signal.reason);
          if (end === 'throws') signal.throwIfAborted();
        };
        const { conduit, nexus, letters } = await start([
          own(handle, { retry: { attempts: 3, delayMs: 0 } }),
        ]);
        await conduit.send(new Ping(0), { tag: 'a' });
        await running.opened;
        expect(await nexus.pending.cancel({ tag: 'a' })).toBe(1);
        expect(await nexus.pending.count()).toBe(0);
        await conduit.send(new Ping(1));
        await nexus.idle();
        expect({ got, reasons, letters }).toMatchObject({
          got: [0, 1],
          reasons: [{ code: 'CANCELLED' }],
          letters: [],
        });
        expect(nexus.stats().flows.subject).toMatchObject({
          handled: 1,
          retried: 0,
          deadLettered: 0,
        });
        expect(nexus.health().flows.subject).toMatchObject({ cancelled: 1, failing: false });
      },
    );

    test('that is cancelled in a batch is left out of its retry', async () => {
      const [running, release, batches] = [gate(), gate(), [] as number[][]];
      class Batches extends BatchFlow.of(Ping) {
        async handleBatch(pings: Ping[]) {
          if (batches.push(pings.map(({ n }) => n)) > 1) return;
          running.open();
          await release.opened;
          throw new Error('no');
        }
      }
      const options = {
        ...placed,
        name: 'subject',
        batch: { size: 2 },
        retry: { attempts: 2, delayMs: 0 },
      };
      const { conduit, nexus } = await start([[Batches, options]]);
      nexus.pause('subject');
      for (const n of range(2)) await conduit.send(new Ping(n), { tag: `${n}` });
      nexus.resume('subject');
      await running.opened;
      expect(await nexus.pending.cancel({ tag: '0' })).toBe(1);
      release.open();
      await nexus.idle();
      expect(batches).toEqual([[0, 1], [1]]);
    });

    test('run now, whether they are delayed, postponed or between retries', async () => {
      const got: number[] = [];
      const handle = ({ n }: Ping, { attempt, postponed }: FlowContext) => {
        if (n === 1 && !postponed) throw new RetryLater(HOUR);
        if (n === 2 && attempt === 1) throw new Error('no');
        got.push(n);
      };
      const retry = { attempts: 2, delayMs: HOUR };
      const { conduit, nexus } = await start([own(handle, { retry, concurrency: 3 })]);
      await conduit.send(new Ping(0), { delayMs: HOUR, tag: 'a' });
      await conduit.send(new Ping(3), { delayMs: HOUR });
      for (const n of [1, 2]) await conduit.send(new Ping(n), { tag: 'a' });
      const { count } = nexus.pending;
      await until(
        async () =>
          (await count({ state: 'delayed' })) + (await count({ state: 'retrying' })) === 4,
      );
      expect(await nexus.pending.runNow({ tag: 'a' })).toBe(3);
      await nexus.idle();
      expect(got.sort()).toEqual([0, 1, 2]);
      expect(numbersOf(await nexus.pending.find())).toEqual([3]);
    });

    test('are cancelled in bulk, past the size of one step', async () => {
      const { conduit, nexus } = await start([own()]);
      await conduit.sendAll(
        range(1200).map((n) => new Ping(n)),
        { delayMs: HOUR },
      );
      expect(await nexus.pending.cancel({ all: true })).toBe(1200);
      expect(await nexus.pending.count()).toBe(0);
    });
  });

  describe('dead letters', () => {
    const unlessNegative =
      (got: unknown[]) =>
      (ping: Ping, { correlationId }: FlowContext) => {
        if (ping.n >= 0)
          throw new AggregateError([new Error('inner')], `no ${ping.n}`, {
            cause: new RangeError('root'),
          });
        got.push({ n: ping.n, pulseId: ping.pulseId, correlationId });
      };

    async function withLetters(count: number, options: FlowOptions<Ping> = {}) {
      const got: unknown[] = [];
      const bus = await start([own(unlessNegative(got), { concurrency: 1, ...options })]);
      for (const n of range(count)) {
        await bus.conduit.send(new Ping(n), { tag: `${n % 2}`, correlationId: `c${n}` });
        await bus.nexus.idle();
      }
      return { ...bus, got };
    }

    test('have their time, causes and last attempts, and list keeps its shape', async () => {
      const began = Date.now();
      const { nexus } = await withLetters(1, { retry: { attempts: 2, delayMs: 0 } });
      const [letter] = (await nexus.deadLetters.find()).items;
      const failure = { time: expect.any(Date), error: { message: 'no 0' } };
      expect(letter).toMatchObject({
        id: expect.any(String),
        flow: 'subject',
        attempts: 2,
        tag: '0',
        correlationId: 'c0',
        error: { message: 'no 0', cause: { name: 'RangeError' }, errors: [{ message: 'inner' }] },
        history: [failure, failure],
      });
      expect(Math.abs(letter!.time.getTime() - began)).toBeLessThan(HOUR);
      const [listed] = await nexus.deadLetters.list();
      expect(Object.keys(listed!).sort()).toEqual(['attempts', 'error', 'flow', 'pulse', 'reason']);
    });

    test('are paged both ways, counted and discarded', async () => {
      const { nexus } = await withLetters(5);
      const { find, count, discard } = nexus.deadLetters;
      const first = await find({}, { limit: 2 });
      expect(numbersOf(first)).toEqual([0, 1]);
      expect(await discard({ id: first.items[1]!.id })).toBe(1);
      expect(numbersOf(await find({}, { after: first.next }))).toEqual([2, 3, 4]);
      const newest = await find({ tag: '0' }, { limit: 2, newestFirst: true });
      expect(numbersOf(newest)).toEqual([4, 2]);
      expect(
        numbersOf(await find({ tag: '0' }, { after: newest.next, newestFirst: true })),
      ).toEqual([0]);
      expect(await discard({ tag: '0' })).toBe(3);
      expect(await count()).toBe(1);
      expect(nexus.health().flows.subject!.cancelled).toBe(0);
    });

    test('are replayed with a change that keeps their ids', async () => {
      const { nexus, got, letters } = await withLetters(3);
      const change = (pulse: Pulse) => new Ping(-1 - (pulse as Ping).n);
      expect(await nexus.deadLetters.replay({ tag: '1' }, { change })).toBe(1);
      await nexus.idle();
      expect(got).toEqual([{ n: -2, pulseId: letters[1]!.pulse.pulseId, correlationId: 'c1' }]);
      expect(numbersOf(await nexus.deadLetters.find())).toEqual([0, 2]);
    });

    test.each([
      ['throws', () => JSON.parse('{'), 'JSON'],
      ['gives no pulse', () => ({ n: -1 }), 'takes a Pulse'],
      ['gives a pulse that the flow does not handle', () => new Pong(), 'does not handle'],
    ])('stay if the change %s', async (_, change, message) => {
      const { nexus } = await withLetters(2);
      await expect(nexus.deadLetters.replay({ all: true }, { change })).rejects.toThrow(message);
      expect(await nexus.deadLetters.count()).toBe(2);
    });

    test('are each replayed once, though they die again meanwhile', async () => {
      let attempts = 0;
      const { conduit, nexus } = await start([
        own(() => Promise.reject(++attempts), { concurrency: 50 }),
      ]);
      await conduit.sendAll(range(600).map((n) => new Ping(n)));
      await nexus.idle();
      expect(await nexus.deadLetters.replay({ flow: 'subject' })).toBe(600);
      await nexus.idle();
      expect({ attempts, letters: await nexus.deadLetters.count() }).toEqual({
        attempts: 1200,
        letters: 600,
      });
    });
  });

  test('a wrong filter or page is refused by name, and changes nothing', async () => {
    const { conduit, nexus } = await start([own()]);
    await conduit.send(new Ping(), { delayMs: HOUR });
    const { pending, deadLetters } = nexus;
    for (const change of [
      pending.cancel,
      pending.runNow,
      deadLetters.discard,
      deadLetters.replay,
    ]) {
      await expect(change({})).rejects.toThrow('{ all: true }');
      await expect(change({ flow: 'subject', tag: undefined })).rejects.toThrow(
        '"tag" is undefined',
      );
      await expect(change({ tags: 'a' } as never)).rejects.toThrow('unknown option "tags"');
      await expect(change({ all: false } as never)).rejects.toThrow('"all"');
      await expect(change({ before: new Date(NaN) })).rejects.toThrow('"before"');
      expect(await failureOf(change({ flow: 'subjcet' }))).toMatchObject({
        code: 'INVALID_FLOW',
        message: expect.stringContaining('subject'),
      });
    }
    await expect(pending.cancel(undefined as never)).rejects.toThrow('{ all: true }');
    await expect(pending.find({}, { after: 'elsewhere' })).rejects.toThrow('"after"');
    await expect(deadLetters.find({}, { limit: 0 })).rejects.toThrow('"limit"');
    expect(await pending.count()).toBe(1);
  });

  if (store) describe('across processes', () => managesAcrossProcesses(store));
}

function managesAcrossProcesses(store: Store) {
  test("a filter reaches another service's flow only by its name", async () => {
    const owner = await startBus([subject()], store.bus());
    await owner.conduit.send(new Ping(7), { delayMs: HOUR, tag: 'a', correlationId: 'c' });
    const { nexus } = await startBus([], store.bus());
    expect(await nexus.pending.cancel({ all: true })).toBe(0);
    expect((await nexus.pending.find({ flow: 'subject' })).items).toMatchObject([
      { pulse: { storedType: 'Ping' }, tag: 'a', correlationId: 'c' },
    ]);
    expect(await nexus.pending.cancel({ flow: 'subject', tag: 'a' })).toBe(1);
    expect(await owner.nexus.pending.count()).toBe(0);
  });

  test('a cancel aborts the attempt that another bus runs', async () => {
    const [running, reason] = [gate(), gate<unknown>()];
    const handle = async (_: Ping, { signal }: FlowContext) => {
      running.open();
      await aborted(signal);
      reason.open(signal.reason);
    };
    await startBus([subject(handle)], store.bus());
    const { conduit, nexus } = await startBus([subject()], store.bus({ consume: false }));
    await conduit.send(new Ping(), { tag: 'a' });
    await running.opened;
    expect(await nexus.pending.cancel({ tag: 'a' })).toBe(1);
    expect(await reason.opened).toMatchObject({ code: 'CANCELLED' });
  });

  test('a pause holds in every bus, and in one that starts later', async () => {
    const got: number[] = [];
    const start = () => startBus([subject(({ n }) => got.push(n))], store.bus());
    const [a, b] = [await start(), await start()];
    await a.nexus.pauseEverywhere('subject');
    expect(a.nexus.health().flows.subject!.paused).toBe(true);
    await b.conduit.send(new Ping(1));
    await until(() => b.nexus.health().flows.subject!.paused);
    await Promise.all([a.nexus.stop(), b.nexus.stop()]);
    const { nexus } = await start();
    expect((await nexus.fleet()).flows.subject).toMatchObject({ paused: true, waiting: 1 });
    expect(got).toEqual([]);
    await nexus.resumeEverywhere('subject');
    await nexus.idle();
    expect(got).toEqual([1]);
    await expect(nexus.pauseEverywhere('nobody')).rejects.toMatchObject({ code: 'INVALID_FLOW' });
  });

  test('the fleet has every process and stored flow, and a bus that only looks is none', async () => {
    const runner = await startBus([subject(() => Promise.reject(new Error('no')))], store.bus());
    const idle = flowOf(Pong, () => {}, { durable: true, name: 'idle' });
    const sender = await startBus([idle], store.bus({ consume: false }));
    await runner.conduit.send(new Ping());
    await runner.conduit.send(new Ping(), { delayMs: HOUR });
    await sender.conduit.send(new Pong());
    await runner.nexus.idle();

    const { processes, flows } = await makeBus([], store.bus()).nexus.fleet();
    const common = { pid: process.pid, startedAt: expect.any(Date), problems: [] };
    expect(processes.sort((a, b) => a.flows.length - b.flows.length)).toMatchObject([
      { ...common, flows: [] },
      { ...common, flows: ['subject'] },
    ]);
    const none = { waiting: 0, delayed: 0, running: 0, deadLetters: 0, paused: false };
    expect(flows).toEqual({
      subject: { ...none, delayed: 1, deadLetters: 1, oldestWaitingMs: 0, consumers: 1 },
      idle: { ...none, waiting: 1, oldestWaitingMs: expect.any(Number), consumers: 0 },
    });
  });

  test('a letter that cannot be read is mended by a change', async () => {
    const got = gate<Ping>();
    const { nexus } = await startBus([subject(got.open)], store.bus());
    await store.plant(
      'subject',
      JSON.stringify({ version: 2, type: 'Gone', id: 'old-id', time: 5 }),
    );
    await until(() => nexus.deadLetters.count());
    expect(await nexus.deadLetters.replay({ all: true }, { change: () => new Ping(4) })).toBe(1);
    expect(await got.opened).toMatchObject({ n: 4, pulseId: 'old-id' });
  });
}

/** A store with transactions. `transact` commits unless its work throws. */
export interface TransactionalStore {
  bus(): BusOptions;
  transact(work: (transaction: unknown) => Promise<unknown>): Promise<unknown>;
}

export function cancelsInTransactions(store: TransactionalStore) {
  async function withReminders(...more: Parameters<typeof startBus>[0]) {
    const bus = await startBus(
      [subject(), subject(undefined, { name: 'memory', durable: false }), ...more],
      store.bus(),
    );
    await bus.conduit.send(new Ping(0), { delayMs: HOUR, tag: 'a' });
    return bus;
  }

  test('a cancel commits, or rolls back, with its transaction', async () => {
    const { nexus, lines } = await withReminders();
    const cancel = (transaction: unknown) => nexus.pending.cancel({ tag: 'a' }, { transaction });
    const rolledBack = store.transact(async (transaction) => {
      await cancel(transaction);
      throw new Error('declined');
    });
    await expect(rolledBack).rejects.toThrow('declined');
    expect(await nexus.pending.count()).toBe(2);
    await store.transact(async (transaction) => expect(await cancel(transaction)).toBe(2));
    expect(await nexus.pending.count()).toBe(0);
    expect(nexus.health().flows).toMatchObject({
      subject: { cancelled: 1 },
      memory: { cancelled: 1 },
    });
    expect(lines.filter(({ action }) => action)).toMatchObject([{ action: 'cancel', count: 2 }]);
  });

  test('a cancel takes what its transaction sent before it, and nothing that was sent later', async () => {
    const { nexus, conduit } = await withReminders();
    const remind = (n: number, transaction?: unknown) =>
      conduit.send(new Ping(n), { delayMs: HOUR, tag: 'a', transaction });
    await store.transact(async (transaction) => {
      await remind(1, transaction);
      await nexus.pending.cancel({ tag: 'a' }, { transaction });
      await remind(2, transaction);
    });
    await remind(3);
    expect(numbersOf(await nexus.pending.find()).sort()).toEqual([2, 2, 3, 3]);
  });

  test('a cancel counts what its transaction has stored, and nothing twice', async () => {
    const { nexus, conduit } = await startBus([subject()], store.bus());
    const reminder = { delayMs: HOUR, tag: 'a' };
    await conduit.send(new Ping(0), reminder);
    await store.transact(async (transaction) => {
      await conduit.send(new Ping(1), { ...reminder, transaction });
      expect(await nexus.pending.cancel({ tag: 'a' }, { transaction })).toBe(2);
      expect(await nexus.pending.cancel({ tag: 'a' }, { transaction })).toBe(0);
    });
    expect(await nexus.pending.count()).toBe(0);
  });

  test('a transactional flow whose cancel matches its own pulse commits, once', async () => {
    const pay = jest.fn((): Promise<number> => nexus.pending.cancel({ tag: 'a' }));
    const { nexus, conduit } = await withReminders(
      flowOf(Pong, pay, { name: 'pay', durable: true, transactional: true }),
    );
    await conduit.send(new Pong(), { tag: 'a' });
    await nexus.idle();
    expect(pay).toHaveBeenCalledTimes(1);
    expect(await nexus.pending.count()).toBe(0);
  });

  test("a transactional flow's cancel is undone if its attempt fails", async () => {
    const pay = async ({ n }: Pong) => {
      await nexus.pending.cancel({ tag: 'a' });
      if (n === 0) throw new Error('declined');
    };
    const { nexus, conduit } = await withReminders(
      flowOf(Pong, pay, { name: 'pay', durable: true, transactional: true }),
    );
    for (const [n, left] of [
      [0, 2],
      [1, 0],
    ]) {
      await conduit.send(new Pong(n));
      await nexus.idle();
      expect(await nexus.pending.count({ tag: 'a' })).toBe(left);
    }
  });
}
