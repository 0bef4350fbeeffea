import { AsyncLocalStorage } from 'node:async_hooks';
import { pipeline } from 'pulsebus/pipeline';
import { gate, range, settle } from '../../support/async';
import { ascending, endless, manualStep, numbers, stage } from './support';

afterEach(() => jest.useRealTimers());

test('a pipeline never changes, and its runs share nothing', async () => {
  const doubled = numbers.map((number) => number * 2);
  const large = doubled.filter(async (number) => number > 2);
  const results = [doubled.collect([1, 2]), doubled.collect([3]), large.collect([1, 2])];
  expect(await Promise.all(results)).toEqual([[2, 4], [6], [4]]);
  expect(await numbers.collect([])).toEqual([]);
});

test('undefined is an item like any other', async () => {
  const nothings = pipeline<undefined>();
  const chain = nothings
    .map(() => undefined)
    .filter(() => true)
    .flatMap((item) => [item])
    .broadcast(nothings)
    .batch({ size: 5 });
  expect(await chain.collect([undefined, undefined])).toStrictEqual([[undefined, undefined]]);
});

test('a thenable is awaited once, even one that answers at once and twice', async () => {
  const thenable = (number: number) => ({
    then(resolve: (value: number) => void) {
      resolve(number);
      resolve(-1);
    },
  });
  expect(await numbers.map(thenable).collect([1, 2])).toEqual([1, 2]);
});

test('a step runs no more items at once than its concurrency, and keeps their order', async () => {
  const step = manualStep<number>();
  const outputs = numbers.map(step.work, { concurrency: 3 }).collect(range(6));
  await settle();
  expect(step.seen).toEqual([0, 1, 2]);
  await step.finish(2);
  expect(step.seen).toEqual([0, 1, 2, 3]);
  step.finishAll();
  expect(await outputs).toEqual(range(6));
});

test.each([
  [1, 16],
  [20, 40],
  [600, 1024],
])('at a concurrency of %i, %i items wait by default', async (concurrency, queued) => {
  const step = manualStep<number>();
  const run = numbers.forEach(step.work, { concurrency }).start();
  for (const number of range(concurrency + queued)) await run.send(number);
  await settle();
  expect(run.trySend(-1)).toBe(false);
  expect(run.stats().stages).toMatchObject([{ running: concurrency, queued }]);
  step.finishAll();
  await run.complete();
});

test('a concurrency of Infinity starts every item', async () => {
  const last = gate();
  const work = (number: number) => (number === 1999 && last.open(), last.opened.then(() => number));
  const chain = numbers.map(work, { concurrency: Infinity });
  expect(await chain.collect(range(2000))).toEqual(range(2000));
});

test('steps run in the async context that began the run, and never inside send', async () => {
  const storage = new AsyncLocalStorage<string>();
  const seen: unknown[] = [];
  const run = storage.run('start', () =>
    numbers.forEach(() => seen.push(storage.getStore())).start(),
  );
  await settle();
  storage.run('sender', () => run.trySend(1));
  expect(seen).toEqual([]);
  await run.complete();
  expect(seen).toEqual(['start']);
});

test('every step has a name of its own', async () => {
  const parse = (number: number) => number;
  const branch = numbers.map(parse, { name: '__proto__' });
  const chain = numbers
    .map(parse)
    .map(parse)
    .balance(branch, branch)
    .filter((number) => number);
  expect((await chain.run([])).stages.map(({ name }) => name)).toEqual([
    'parse',
    'parse 2',
    'balance',
    '__proto__',
    '__proto__ 2',
    'filter',
  ]);
});

describe('retry', () => {
  const failing = (times: number) =>
    jest.fn((number: number) => {
      if (times-- > 0) throw new Error(`${times} left`);
      return number;
    });

  test('pauses between attempts, and keeps the order', async () => {
    jest.useFakeTimers();
    const work = failing(2);
    const retry = { attempts: 3, delayMs: 100, jitter: false };
    const outputs = numbers.map(work, { retry }).collect([1, 2]);
    await jest.advanceTimersByTimeAsync(299);
    expect(work).toHaveBeenCalledTimes(2);
    await jest.advanceTimersByTimeAsync(1);
    expect(await outputs).toEqual([1, 2]);
  });

  test('gives onError the last error alone', async () => {
    const onError = jest.fn();
    const chain = numbers.map(failing(2), { retry: { attempts: 2, delayMs: 0 }, onError });
    expect(await chain.collect([1, 2])).toEqual([2]);
    expect(onError.mock.calls).toEqual([[new Error('0 left'), 1]]);
  });

  test('ends at an error that `when` turns down', async () => {
    const work = failing(2);
    const done = numbers.map(work, { retry: { attempts: 3, when: () => false } }).run([1]);
    await expect(done).rejects.toThrow('1 left');
    expect(work).toHaveBeenCalledTimes(1);
  });

  test('a cancellation ends the pause, and leaves no timer', async () => {
    jest.useFakeTimers();
    const run = numbers.map(failing(9), { name: 'work', retry: { attempts: 9 } }).start();
    await run.send(1);
    await jest.advanceTimersByTimeAsync(1);
    run.cancel('stop');
    await expect(run.completion).rejects.toBe('stop');
    expect([stage(run.stats(), 'work').cancelled, jest.getTimerCount()]).toEqual([1, 0]);
  });
});

describe('flatMap', () => {
  test('reads lazily, and closes the iterable when the run is cancelled', async () => {
    const source = endless();
    for await (const number of numbers.flatMap(() => source).iterate([0])) if (number === 9) break;
    expect(source).toMatchObject({ read: 11, closed: true });
  });

  test.each([
    [true, ['0a', '0b', '1a', '1b']],
    [false, ['1a', '1b', '0a', '0b']],
  ])('runs generators at once (ordered: %s)', async (ordered, expected) => {
    const second = gate();
    async function* split(number: number) {
      if (number === 0) await second.opened.then(settle);
      else second.open();
      yield* [`${number}a`, `${number}b`];
    }
    const chain = numbers.flatMap(split, { concurrency: 2, ordered });
    expect(await chain.collect([0, 1])).toEqual(expected);
  });

  test('tries again only until its first output, so that none is repeated', async () => {
    let attempt = 0;
    async function* split() {
      if (++attempt > 1) yield attempt;
      throw new Error('broke');
    }
    const chain = numbers.flatMap(split, { retry: { attempts: 5, delayMs: 0 }, onError() {} });
    expect(await chain.collect([0])).toEqual([2]);
  });

  test('fails on a result that is not iterable', async () => {
    await expect(numbers.flatMap(() => 5 as never).run([1])).rejects.toThrow(
      '"pipeline" failed at "flatMap": Expected an iterable or an async iterable, but got a number.',
    );
  });
});

describe('batch', () => {
  test('maxWaitMs counts from the first item of each batch', async () => {
    jest.useFakeTimers();
    const batches: number[][] = [];
    const run = numbers
      .batch({ size: 3, maxWaitMs: 100 })
      .forEach((batch) => batches.push(batch))
      .start();
    for (const number of range(4)) {
      await run.send(number);
      await jest.advanceTimersByTimeAsync(60);
    }
    expect(batches).toEqual([
      [0, 1],
      [2, 3],
    ]);
    expect(jest.getTimerCount()).toBe(0);
    await run.send(4);
    await jest.advanceTimersByTimeAsync(1);
    run.cancel('stop');
    await expect(run.completion).rejects.toBe('stop');
    expect(jest.getTimerCount()).toBe(0);
  });

  test('holds at least its size', async () => {
    const chain = numbers.batch({ size: 3, capacity: 1 });
    expect(await chain.collect(range(4))).toEqual([[0, 1, 2], [3]]);
  });

  test('on demand, it waits for every branch of a broadcast', async () => {
    const [quick, slow] = [manualStep<number[]>(), manualStep<number[]>()];
    const batches = pipeline<number[]>();
    const run = numbers
      .batch({ size: 9, onDemand: true })
      .broadcast(batches.forEach(quick.work), batches.forEach(slow.work))
      .start();
    quick.finishAll();
    for (const number of range(3)) await run.send(number).then(settle);
    expect(quick.seen).toEqual([[0]]);
    slow.finishAll();
    await run.complete();
    expect(quick.seen).toEqual([[0], [1, 2]]);
  });

  test('on demand, a full or flushed batch still waits for a free slot', async () => {
    const sink = manualStep<number[]>();
    const run = numbers.batch({ size: 2, capacity: 9, onDemand: true }).forEach(sink.work).start();
    range(5).forEach((number) => run.trySend(number));
    run.flush();
    run.trySend(5);
    await settle();
    expect(stage(run.stats(), 'batch')).toMatchObject({ done: 2, queued: 4 });
    sink.finishAll();
    await run.complete();
    expect(sink.seen).toEqual([[0, 1], [2, 3], [4], [5]]);
  });
});

describe('branches', () => {
  const tagged = (tag: string) => numbers.map((number) => `${tag}${number}`);

  test('a fork takes the first match, and awaits an async test', async () => {
    const chain = numbers
      .fork()
      .when(async (number) => number < 1, tagged('a'))
      .when((number) => number < 2, tagged('b'))
      .otherwise(tagged('c'));
    expect((await chain.collect(range(3))).sort()).toEqual(['a0', 'b1', 'c2']);
  });

  test('a test that throws fails the run', async () => {
    const chain = numbers
      .fork({ name: 'route' })
      .when(() => Promise.reject('boom'), numbers)
      .otherwise();
    await expect(chain.run([7])).rejects.toMatchObject({ stage: 'route', item: 7, cause: 'boom' });
  });

  test('balance queues nothing behind a busy branch', async () => {
    const slow = manualStep<number>();
    const outputs = await numbers.balance(numbers.map(slow.work), numbers).collect(range(50), {
      onItemDone: (number) => number === 49 && slow.finishAll(),
    });
    expect([slow.seen, ascending(outputs)]).toEqual([[0], range(50)]);
  });

  test('balance goes on feeding a batch that is still filling', async () => {
    const batched = numbers.batch({ size: 2 });
    const batches = await numbers.balance(batched, batched).collect(range(8));
    expect(batches.map(({ length }) => length)).toEqual([2, 2, 2, 2]);
  });

  test('no branch is shut out of a slow merge', async () => {
    const tags: string[] = [];
    for await (const output of numbers.balance(tagged('a'), tagged('b')).iterate(endless())) {
      if (tags.push(output[0]!) === 200) break;
    }
    expect(tags.filter((tag) => tag === 'b').length).toBeGreaterThan(80);
  });

  test('the graph shows each branch, and where it rejoins', () => {
    const isEven = (number: number) => number % 2 === 0;
    const { nodes, edges } = pipeline<number>('chain')
      .fork()
      .when(isEven, numbers.map(Math.abs))
      .otherwise()
      .broadcast(pipeline<number>('log').forEach(String), numbers)
      .batch({ size: 2 })
      .graph();
    const labelOf = (id: string) => nodes.find((node) => node.id === id)!.label;
    expect(edges.map(({ from, to, label }) => [labelOf(from), labelOf(to), label])).toEqual([
      ['chain', 'fork', undefined],
      ['fork', 'abs', 'isEven'],
      ['abs', 'broadcast', undefined],
      ['fork', 'broadcast', 'otherwise'],
      ['broadcast', 'String', 'log'],
      ['broadcast', 'batch', undefined],
    ]);
  });
});

test.each<[() => unknown, RegExp]>([
  [() => pipeline(''), /"name" takes a non-empty string/],
  [() => numbers.map('x' as never), /map: "work" takes a function, but got 'x'/],
  [() => numbers.map(String, { concurrency: 0 }), /"concurrency" takes a whole number from 1/],
  [() => numbers.filter(String, { capacity: NaN }), /"capacity" .* got NaN/],
  [() => numbers.forEach(String, { parallel: 2 } as never), /unknown option "parallel"/],
  [() => numbers.map(String, { retry: {} as never }), /"retry.attempts"/],
  [() => numbers.batch(10 as never), /such as \{ size: 100 \}, but got 10/],
  [() => numbers.batch({} as never), /"size"/],
  [() => numbers.batch({ size: 1, maxWaitMs: 2 ** 31 }), /"maxWaitMs"/],
  [() => numbers.batch({ size: 1, maxWaitMs: 5, onDemand: true }), /takes no "maxWaitMs"/],
  [() => numbers.broadcast(), /at least one branch/],
  [() => numbers.balance(String as never), /"branch" takes a pipeline/],
  [() => numbers.fork().when(Boolean, undefined as never), /"branch" takes a pipeline/],
  [() => numbers.run(5 as never), /run: "source" takes an iterable/],
  [() => numbers.iterate([], { signal: 1 as never }), /"signal"/],
  [() => numbers.start({ maxWaiting: 0 }), /"maxWaiting"/],
])('bad input is refused: %#, %s', async (call, message) => {
  await expect((async () => call())()).rejects.toMatchObject({
    code: 'INVALID_OPTION',
    message: expect.stringMatching(message),
  });
});
