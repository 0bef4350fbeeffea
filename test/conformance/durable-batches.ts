import {
  BatchFlow,
  type FlowClass,
  type FlowContext,
  type FlowOptions,
  type Middleware,
} from 'pulsebus';
import { gate, range } from '../support/async';
import { Ping, startBus } from '../support/bus';
import { ScriptedBatch, Task } from './scripted';
import { scriptedModule, stage } from './stage';
import type { Store } from './store';

/** A durable batch flow of pings, called "subject". */
export function batchSubject(
  handle: (numbers: number[], context: FlowContext) => unknown,
  options: FlowOptions = {},
) {
  class Batches extends BatchFlow.of(Ping) {
    handleBatch(pings: Ping[], context: FlowContext) {
      return handle(
        pings.map(({ n }) => n),
        context,
      );
    }
  }
  return [Batches, { name: 'subject', durable: true, ...options }] as [FlowClass, FlowOptions];
}

export function runsBatches(store: Store) {
  /** Leaves a backlog, from a bus that is gone. */
  async function leave(count: number) {
    const { conduit, nexus } = await startBus(
      [batchSubject(() => {})],
      store.bus({ consume: false }),
    );
    await conduit.sendAll(range(count).map((n) => new Ping(n)));
    await nexus.stop();
  }

  test('a backlog comes in full batches, in order, and then the rest', async () => {
    await leave(25);
    const got: number[][] = [];
    const flow = batchSubject((numbers) => got.push(numbers), { batch: { size: 10 } });
    const { nexus } = await startBus([flow], store.bus());
    await nexus.idle();
    expect([got.map(({ length }) => length), got.flat()]).toEqual([[10, 10, 5], range(25)]);
    expect(nexus.stats().flows.subject).toMatchObject({ handled: 25, queued: 0 });
  });

  test('a batch waits to be full, but no longer than maxWaitMs', async () => {
    const [full, short] = [gate<number[]>(), gate<number[]>()];
    const { conduit } = await startBus(
      [
        batchSubject(full.open, { name: 'full', batch: { size: 3, maxWaitMs: 50_000 } }),
        batchSubject(short.open, { name: 'short', batch: { size: 3, maxWaitMs: 50 } }),
      ],
      store.bus(),
    );
    await conduit.send(new Ping(0));
    expect(await short.opened).toEqual([0]);
    await conduit.sendAll([new Ping(1), new Ping(2)]);
    expect(await full.opened).toEqual([0, 1, 2]);
  });

  test('stop does not wait for a batch to fill, and loses none of it', async () => {
    await leave(2);
    const got: number[] = [];
    const start = (maxWaitMs: number) =>
      startBus(
        [batchSubject((numbers) => got.push(...numbers), { batch: { maxWaitMs } })],
        store.bus({ redeliverAfterMs: 600_000 }),
      );
    const first = await start(600_000);
    await first.nexus.deadLetters.list();
    await first.nexus.stop();
    await (await start(0)).nexus.idle();
    expect(got).toEqual([0, 1]);
  });

  test('of a batch that fails in part, only that part is retried', async () => {
    await leave(4);
    const got: number[] = [];
    const refuseOdd: Middleware = (pulse, { attempt }, next) => {
      const { n } = pulse as Ping;
      if (n === 3 || (n === 1 && attempt === 1)) throw new Error(`${n} failed`);
      return next();
    };
    const flow = batchSubject((numbers) => got.push(...numbers), {
      retry: { attempts: 3, delayMs: 1 },
    });
    const { nexus } = await startBus([flow], { ...store.bus(), middleware: [refuseOdd] });
    await nexus.idle();
    expect(got).toEqual([0, 2, 1]);
    expect(await nexus.deadLetters.list()).toMatchObject([
      { pulse: { n: 3 }, attempts: 3, error: { message: '3 failed' } },
    ]);
  });

  test('each pulse has its own attempts, whatever batch it is in', async () => {
    await leave(1);
    const got: number[][] = [];
    const failedOnce = gate();
    const fail = (numbers: number[]) => {
      got.push(numbers.toSorted());
      failedOnce.open();
      throw new Error('no');
    };
    const retry = { attempts: 2, delayMs: 0 };
    const first = await startBus(
      [batchSubject((numbers) => (first.nexus.pause('subject'), fail(numbers)), { retry })],
      store.bus(),
    );
    await failedOnce.opened;
    await first.conduit.send(new Ping(1));
    await first.nexus.stop();

    const { nexus } = await startBus([batchSubject(fail, { retry })], store.bus());
    await nexus.idle();
    expect(got).toEqual([[0], [0, 1], [1]]);
    expect(await nexus.deadLetters.list()).toMatchObject([{ attempts: 2 }, { attempts: 2 }]);
  });

  test('a pulse that cannot be read leaves its batch, and the rest is handled', async () => {
    await leave(2);
    await store.plant('subject', 'not JSON');
    const got: number[] = [];
    const { nexus } = await startBus(
      [batchSubject((numbers) => got.push(...numbers))],
      store.bus(),
    );
    await nexus.idle();
    expect(got).toEqual([0, 1]);
    expect(await nexus.deadLetters.list()).toMatchObject([{ error: { code: 'UNREADABLE_PULSE' } }]);
  });

  test('a batch can run on a thread, and is retried there', async () => {
    const { conduit, nexus, events, stats } = await stage(
      { flow: { durable: true, worker: scriptedModule }, bus: () => store.bus() },
      { batch: { size: 2, maxWaitMs: 60_000 }, retry: { attempts: 2, delayMs: 0 } },
      {},
      ScriptedBatch,
    );
    await conduit.sendAll([new Task('a', { failures: 1 }), new Task('a')]);
    await nexus.idle();
    expect(events()).toEqual(['batch aa', 'batch aa']);
    expect(stats()).toMatchObject({ handled: 2, deadLettered: 0 });
  });
}
