import { getEventListeners } from 'node:events';
import { PassThrough, Readable, Writable } from 'node:stream';
import { pipeline as streamPipeline } from 'node:stream/promises';
import type { PipelineRun, PipelineStats } from 'pulsebus/pipeline';
import { gate, range, settle, stateOf } from '../../support/async';
import { endless, manualStep, numbers, stage } from './support';

afterEach(() => jest.useRealTimers());

const failAt = (bad: number) => (number: number) => {
  if (number === bad) throw new Error('boom');
  return number;
};

describe('a failure', () => {
  test('closes the source, aborts the signal and awaits the running steps', async () => {
    const source = endless();
    const slow = gate();
    let signal!: AbortSignal;
    const done = numbers
      .map((number, context) => ((signal = context.signal), number ? slow.opened : number))
      .forEach(() => Promise.reject(undefined))
      .run(source);
    expect(await stateOf(done)).toBe('pending');
    expect([source.closed, signal.aborted]).toEqual([true, true]);
    slow.open();
    await expect(done).rejects.toMatchObject({ stage: 'forEach', item: 0, cause: undefined });
  });

  test('waits for an async source to close', async () => {
    let closed = false;
    async function* source() {
      try {
        yield* endless();
      } finally {
        await settle();
        closed = true;
      }
    }
    const step = manualStep<number>();
    const done = numbers.map(step.work).run(source());
    await settle();
    step.fail(0, new Error('boom'));
    await expect(done).rejects.toThrow('boom');
    expect(closed).toBe(true);
  });

  test('of the source, or of a hook, fails the run', async () => {
    const boom = () => {
      throw 'boom';
    };
    const failure = (name: string) => ({ code: 'STAGE_FAILED', stage: name, cause: 'boom' });
    await expect(numbers.run({ [Symbol.iterator]: boom })).rejects.toMatchObject(failure('source'));
    for (const hook of ['onItemDone', 'onProgress']) {
      await expect(numbers.run([1], { [hook]: boom })).rejects.toMatchObject(failure(hook));
    }
    const chain = numbers.map(failAt(1), { name: 'work', onError: async () => boom() });
    await expect(chain.run([1])).rejects.toMatchObject(failure('work'));
  });
});

describe('cancelling', () => {
  test('before the start runs nothing, and closes a stream that was never read', async () => {
    const work = jest.fn();
    const source = Readable.from([1]);
    const done = numbers.forEach(work).run(source, { signal: AbortSignal.abort('early') });
    await expect(done).rejects.toBe('early');
    expect([work.mock.calls, source.destroyed]).toEqual([[], true]);
  });

  test('is not held up by a source or an inner stream that stays silent', async () => {
    async function* silent() {
      yield 1;
      await gate().opened;
    }
    const inner = new PassThrough();
    const controller = new AbortController();
    const done = numbers.flatMap(() => inner).run(silent(), { signal: controller.signal });
    await settle();
    controller.abort('stop');
    await expect(done).rejects.toBe('stop');
    expect(inner.destroyed).toBe(true);
  });

  test('from inside a step starts no further item', async () => {
    const seen: number[] = [];
    const run: PipelineRun<number> = numbers
      .forEach((number) => (seen.push(number), run.cancel()))
      .start();
    range(3).forEach((number) => run.trySend(number));
    await expect(run.completion).rejects.toMatchObject({ name: 'AbortError' });
    expect(seen).toEqual([0]);
  });

  test('reports no discarded input as done', async () => {
    const onItemDone = jest.fn();
    const run = numbers.broadcast(numbers, numbers.batch({ size: 2 })).start({ onItemDone });
    for (const number of range(3)) await run.send(number);
    await settle();
    run.cancel('stop');
    await expect(run.completion).rejects.toBe('stop');
    expect(onItemDone.mock.calls).toEqual([[0], [1]]);
  });

  test('a failed run, and a send that waited in it, leave no listener on their signal', async () => {
    const { signal } = new AbortController();
    const run = numbers.forEach(failAt(0), { capacity: 1 }).start({ signal });
    await Promise.allSettled([run.send(0), run.send(1), run.send(2, { signal }), run.completion]);
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });

  test('a run that has ended leaves no listener on its signal', async () => {
    const { signal } = new AbortController();
    await numbers.run([1], { signal });
    expect(getEventListeners(signal, 'abort')).toEqual([]);
  });
});

describe('a long synchronous run lets timers and its signal through', () => {
  test.each<[string, (signal: AbortSignal) => Promise<unknown>]>([
    ['a source', (signal) => numbers.map(String).run(endless(), { signal })],
    ['a flatMap', (signal) => numbers.flatMap(endless).run([0], { signal })],
    [
      'a retry',
      (signal) =>
        numbers.map(failAt(0), { retry: { attempts: Infinity, delayMs: 0 } }).run([0], { signal }),
    ],
    [
      'a sender',
      async (signal) => {
        const run = numbers.map(String, { capacity: Infinity }).start({ signal });
        for (;;) await run.send(0);
      },
    ],
  ])('%s', async (_, run) => {
    await expect(run(AbortSignal.timeout(5))).rejects.toMatchObject({ name: 'TimeoutError' });
  });
});

describe('start', () => {
  test('complete takes in the waiting senders, and refuses later ones', async () => {
    const sink = manualStep<number>();
    const run = numbers.forEach(sink.work, { capacity: 1 }).start();
    const sends = range(5).map((number) => run.send(number));
    const done = run.complete();
    await expect(run.send(9)).rejects.toMatchObject({ code: 'RUN_CLOSED' });
    sink.finishAll();
    await Promise.all([...sends, done]);
    run.cancel();
    expect([sink.seen, run.trySend(9)]).toEqual([range(5), false]);
    expect(await run.complete()).toEqual(run.stats());
  });

  test('a cancelled send adds nothing and moves no flush; waiting is limited', async () => {
    const batches: number[][] = [];
    const run = numbers
      .map((number) => number, { capacity: 1 })
      .batch({ size: 9 })
      .forEach((batch) => batches.push(batch))
      .start({ maxWaiting: 2 });
    const controller = new AbortController();
    const sends = [run.send(0), run.send(1, { signal: controller.signal })];
    run.flush();
    sends.push(run.send(2), run.send(3));
    controller.abort('no');
    expect(await Promise.allSettled(sends)).toMatchObject([
      { status: 'fulfilled' },
      { reason: 'no' },
      { status: 'fulfilled' },
      { reason: { code: 'RUN_FULL' } },
    ]);
    await run.complete();
    expect(batches).toEqual([[0], [2]]);
  });
});

test('onProgress is throttled, catches up by itself, and ends with the result', async () => {
  jest.useFakeTimers();
  const reports: PipelineStats[] = [];
  const run = numbers.forEach(String).start({ onProgress: (stats) => reports.push(stats) });
  for (const number of range(100)) await run.send(number);
  await jest.advanceTimersByTimeAsync(100);
  expect(reports.map((stats) => stage(stats, 'String').done)).toEqual([1, 100]);
  expect(jest.getTimerCount()).toBe(0);
  expect(await run.complete()).toBe(reports.at(-1));
});

describe('iterate', () => {
  test('begins with the first read, and return ends a read that waits', async () => {
    const source = endless();
    const outputs = numbers.map(manualStep<number>().work).iterate(source);
    await settle();
    expect(source.read).toBe(0);
    const read = outputs.next();
    await settle();
    await outputs.return!();
    expect([await read, source.closed]).toEqual([{ done: true, value: undefined }, true]);
  });

  test('throws once, also for an error that came between two reads', async () => {
    const step = manualStep<number>();
    const outputs = numbers.map(step.work).iterate(range(3));
    const first = outputs.next();
    await settle();
    await step.finish(0);
    step.fail(1, 'boom');
    await settle();
    expect((await first).value).toBe(0);
    await expect(outputs.next()).rejects.toMatchObject({ cause: 'boom' });
    expect((await outputs.next()).done).toBe(true);
  });

  describe('inside stream.pipeline', () => {
    function pipe(work: (number: number) => number, writeError?: Error) {
      const source = Readable.from(range(1000));
      const written: number[] = [];
      const target = new Writable({
        objectMode: true,
        write: (number, _, callback) => (written.push(number), setImmediate(callback, writeError)),
      });
      const chain = numbers.map(work);
      return {
        source,
        written,
        done: streamPipeline(source, (items) => chain.iterate(items), target),
      };
    }

    test('every output is written', async () => {
      const { done, written } = pipe((number) => number);
      await done;
      expect(written).toEqual(range(1000));
    });

    test('the error of a step is the one reported', async () => {
      const { done, source } = pipe(failAt(50));
      await expect(done).rejects.toMatchObject({ code: 'STAGE_FAILED', item: 50 });
      expect(source.destroyed).toBe(true);
    });

    test('a failed write ends the run', async () => {
      const { done, source } = pipe((number) => number, new Error('disk full'));
      await expect(done).rejects.toThrow('disk full');
      expect(source.destroyed).toBe(true);
    });
  });
});
