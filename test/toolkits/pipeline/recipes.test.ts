import { pipeline, StageFailedError } from 'pulsebus/pipeline';
import { range, settle, stateOf } from '../../support/async';
import { ascending, endless, imageMaker, manualStep, numbers, stage, type Image } from './support';

afterEach(() => jest.useRealTimers());

test('a branch goes through a batch and rejoins the other, and no item is lost', async () => {
  const batched = numbers.batch({ size: 7 }).flatMap((batch) => batch);
  const chain = numbers
    .fork()
    .when((number) => number % 2 === 0, batched)
    .otherwise();
  expect(ascending(await chain.collect(range(101)))).toEqual(range(101));
});

describe('a step throws while the queues before it are full', () => {
  async function fullRun(onError?: (error: unknown, item: number) => void) {
    const sink = manualStep<number>();
    const run = numbers
      .map((number) => number, { capacity: 1 })
      .forEach(sink.work, { name: 'sink', capacity: 1, onError })
      .start();
    const producer = (async () => {
      for (const number of range(20)) await run.send(number);
    })();
    expect(await stateOf(producer)).toBe('pending');
    sink.fail(0, 'boom');
    return { run, sink, producer };
  }

  test('the run rejects, and the producer is released', async () => {
    const { run, producer } = await fullRun();
    const error = await producer.catch((thrown: unknown) => thrown);
    expect(error).toBeInstanceOf(StageFailedError);
    expect(error).toMatchObject({ code: 'STAGE_FAILED', stage: 'sink', item: 0, cause: 'boom' });
    await expect(run.complete()).rejects.toBe(error);
    expect(stage(run.stats(), 'sink')).toMatchObject({ failed: 1, done: 0, queued: 0 });
  });

  test('with onError, the bad item is skipped and the rest go on', async () => {
    const onError = jest.fn();
    const { run, sink, producer } = await fullRun(onError);
    sink.finishAll();
    await producer;
    expect(stage(await run.complete(), 'sink')).toMatchObject({ failed: 1, done: 19 });
    expect(onError.mock.calls).toEqual([['boom', 0]]);
  });
});

describe('a fast producer and a slow consumer', () => {
  test('send waits, and trySend says no', async () => {
    const sink = manualStep<number>();
    const run = numbers.forEach(sink.work, { capacity: 2 }).start();
    for (const number of range(3)) await run.send(number);
    expect(run.trySend(99)).toBe(false);
    const send = run.send(3);
    expect(await stateOf(send)).toBe('pending');
    await sink.finish(0);
    expect(await stateOf(send)).toBe('resolved');
    sink.finishAll();
    await run.complete();
    expect(sink.seen).toEqual(range(4));
  });

  test('by default, the source never gets far ahead of the sink', async () => {
    let read = 0;
    let written = 0;
    let lead = 0;
    function* source() {
      while (read < 20_000) yield read++;
    }
    await numbers
      .broadcast(numbers.flatMap((number) => [number]))
      .map(async (number) => number, { concurrency: 4 })
      .batch({ size: 10 })
      .forEach(async (batch) => {
        lead = Math.max(lead, read - written);
        written += batch.length;
        await new Promise(setImmediate);
      })
      .run(source());
    expect(written).toBe(20_000);
    expect(lead).toBeLessThan(300);
  });
});

test('two broadcast batches of different size and speed both get every item', async () => {
  const slow = manualStep<number[]>();
  const fast: number[][] = [];
  const done = numbers
    .broadcast(
      numbers.batch({ size: 3 }).forEach(slow.work),
      numbers.batch({ size: 50 }).forEach((batch) => fast.push(batch)),
    )
    .run(range(1001));
  expect(await stateOf(done)).toBe('pending');
  slow.finishAll();
  await done;
  expect([slow.seen.flat(), fast.flat()]).toEqual([range(1001), range(1001)]);
  expect([slow.seen.length, fast.length]).toEqual([334, 21]);
});

test('a ticket is done only when all its rows have left every batched branch', async () => {
  const [small, large] = [manualStep<string[]>(), manualStep<string[]>()];
  const done: string[] = [];
  const rows = pipeline<string>();
  const run = rows
    .flatMap((ticket) => [`${ticket}1`, `${ticket}2`])
    .broadcast(
      rows.batch({ size: 2 }).forEach(small.work),
      rows.batch({ size: 3 }).forEach(large.work),
    )
    .start({ onItemDone: (ticket) => done.push(ticket) });
  await run.send('a');
  await run.send('b');
  await settle();
  await small.finish(0);
  await small.finish(1);
  expect(done).toEqual([]);
  await large.finish(0);
  expect([large.seen, done]).toEqual([[['a1', 'a2', 'b1']], ['a']]);
  large.finishAll();
  await run.complete();
  expect(done).toEqual(['a', 'b']);
});

test.each(['completes', 'fails', 'is cancelled'])(
  'images are disposed of once, after their step, when the run %s',
  async (ending) => {
    const { made, make, disposals } = imageMaker();
    const save = manualStep<Image>();
    const controller = new AbortController();
    const done = numbers
      .map(async (id) => make(id), { concurrency: 4 })
      .forEach(save.work, { dispose: true })
      .run(range(100), { signal: controller.signal });
    await settle();
    await save.finish(0);
    expect(disposals().slice(0, 2)).toEqual([1, 0]);
    if (ending === 'completes') save.finishAll();
    else if (ending === 'fails') save.fail(1, 'boom');
    else controller.abort();
    const [{ status }] = await Promise.allSettled([done]);
    expect(status).toBe(ending === 'completes' ? 'fulfilled' : 'rejected');
    expect(made.length).toBeGreaterThan(16);
    expect(disposals()).toEqual(made.map(() => 1));
  },
);

describe('batches on demand', () => {
  test('are cut only when a device is free, with no timer and no stall', async () => {
    const setTimeoutSpy = jest.spyOn(globalThis, 'setTimeout');
    const [a, b] = [manualStep<string>(), manualStep<string>()];
    const texts = pipeline<string>();
    const run = numbers
      .batch({ size: 4, onDemand: true })
      .map(async (batch) => batch.join())
      .balance(texts.forEach(a.work), texts.forEach(b.work))
      .start();
    for (const number of range(5)) {
      await run.send(number);
      await settle();
    }
    expect([a.seen, b.seen]).toEqual([['0'], ['1']]);
    expect(stage(run.stats(), 'batch').queued).toBe(3);

    await b.finish(0);
    expect(b.seen).toEqual(['1', '2,3,4']);

    await a.finish(0);
    await b.finish(1);
    await run.send(5);
    await settle();
    expect(a.seen).toEqual(['0', '5']);
    a.finishAll();
    await run.complete();
    expect(setTimeoutSpy).not.toHaveBeenCalled();
    setTimeoutSpy.mockRestore();
  });

  test('flush cuts exactly where it was called, past slow items and waiting senders', async () => {
    const step = manualStep<number>();
    const batches: number[][] = [];
    const run = numbers
      .map(step.work, { concurrency: 3, capacity: 1, ordered: false })
      .batch({ size: 10 })
      .forEach((batch) => batches.push(batch))
      .start();
    for (const number of range(7)) {
      void run.send(number);
      if (number === 1 || number === 5) run.flush();
    }
    await settle();
    await step.finish(2);
    await step.finish(1);
    await step.finish(0);
    expect(batches).toEqual([[1, 0]]);
    step.finishAll();
    await settle();
    expect(batches.slice(1)).toEqual([[2, 3, 4, 5]]);
    await run.complete();
    expect(batches.slice(2)).toEqual([[6]]);
  });
});

test('cancelling shows what each step did, and the pipeline then runs again', async () => {
  const save = manualStep<number>();
  const chain = numbers.map((n) => n, { name: 'load' }).forEach(save.work, { name: 'save' });
  const run = chain.start();
  for (const number of range(10)) await run.send(number);
  await settle();
  await save.finish(0);
  await save.finish(1);
  expect(stage(run.stats(), 'save')).toMatchObject({ queued: 7, running: 1, done: 2 });
  run.cancel('enough');
  await expect(run.complete()).rejects.toBe('enough');
  expect(run.stats().stages).toEqual([
    { name: 'load', queued: 0, running: 0, done: 10, failed: 0, cancelled: 0 },
    { name: 'save', queued: 0, running: 0, done: 2, failed: 0, cancelled: 8 },
  ]);
  save.finishAll();
  expect(stage(await chain.run(range(3)), 'save')).toMatchObject({ done: 3, cancelled: 0 });
});

describe('one slow item', () => {
  const slowFirst = (ordered: boolean) => {
    const slow = manualStep<number>();
    const work: typeof slow.work = async (n, context) => (n === 0 ? slow.work(n, context) : n);
    return {
      slow,
      chain: numbers.map(work, { name: 'work', concurrency: 2, capacity: 5, ordered }),
    };
  };

  test('does not idle the other slots of an unordered step', async () => {
    const { slow, chain } = slowFirst(false);
    const outputs = await chain.collect(range(200), {
      onItemDone: (number) => number === 199 && slow.finishAll(),
    });
    expect(outputs).toEqual([...range(200).slice(1), 0]);
  });

  test('makes an ordered step hold no more than its capacity', async () => {
    const { slow, chain } = slowFirst(true);
    const source = endless();
    const outputs = chain.iterate(source);
    const first = outputs.next();
    expect(await stateOf(first)).toBe('pending');
    expect(source.read).toBeLessThanOrEqual(5 + 2);
    slow.finishAll();
    expect((await first).value).toBe(0);
    expect((await outputs.next()).value).toBe(1);
    await outputs.return!();
  });
});
