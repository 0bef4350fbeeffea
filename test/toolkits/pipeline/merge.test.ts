import { PassThrough } from 'node:stream';
import { Channel } from 'pulsebus';
import { merge, pipeline } from 'pulsebus/pipeline';
import { gate, range, settle, stateOf } from '../../support/async';
import { ascending, endless, imageMaker, manualStep, numbers, until, type Image } from './support';

test('a silent source holds up no other, and only the last to end cuts a batch', async () => {
  const late = new Channel<number>();
  const batches: number[][] = [];
  const inputsDone: number[] = [];
  const done = numbers
    .batch({ size: 2 })
    .forEach((batch) => batches.push(batch))
    .run(merge(late, [1, 2, 3]), { onItemDone: (input) => inputsDone.push(input) });
  await until(() => batches.length > 0);
  expect([await stateOf(done), batches]).toEqual(['pending', [[1, 2]]]);
  [4, 5].forEach((number) => late.tryWrite(number));
  late.close();
  await done;
  expect([batches, inputsDone]).toEqual([
    [[1, 2], [3, 4], [5]],
    [1, 2, 3, 4, 5],
  ]);
});

test('sources take turns, and are read only as fast as there is room', async () => {
  const sources = [endless(), endless()] as const;
  const sink = manualStep<number>();
  const controller = new AbortController();
  const done = numbers
    .forEach(sink.work, { capacity: 3 })
    .run(merge(...sources), { signal: controller.signal });
  await until(() => sources.every(({ read }) => read >= 3));
  expect(sources.map(({ read }) => read)).toEqual([3, 3]);
  controller.abort('stop');
  await expect(done).rejects.toBe('stop');
  expect(sources.map(({ closed }) => closed)).toEqual([true, true]);
});

test('the failure of one source closes the others, and what was read is disposed of', async () => {
  const { made, make, disposals } = imageMaker();
  const [broken, silent] = [new PassThrough(), new PassThrough()];
  function* images() {
    for (;;) yield make(0);
  }
  const done = pipeline<Image>()
    .forEach(manualStep<Image>().work, { dispose: true })
    .run(merge(broken, silent, images()));
  await until(() => made.length > 16);
  broken.destroy(new Error('cut off'));
  await expect(done).rejects.toMatchObject({ stage: 'source', cause: { message: 'cut off' } });
  expect(silent.destroyed).toBe(true);
  expect(disposals()).toEqual(made.map(() => 1));
});

test('it is an async iterable of its own, which loses nothing to a slow reader', async () => {
  const start = gate();
  async function* after<T>(items: T[]) {
    await start.opened;
    yield* items;
  }
  const seen: number[] = [];
  start.open();
  for await (const item of merge(after([0, 1]), merge(after([2]), after([3, 4])), merge())) {
    seen.push(item);
    await settle();
  }
  expect(ascending(seen)).toEqual(range(5));
  const mixed: (string | number)[] = await pipeline<string | number>().collect(merge([1], ['a']));
  expect(mixed).toEqual([1, 'a']);
});

test('what is not iterable is refused', () => {
  expect(() => merge([1], 5 as never)).toThrow(/merge: "source" takes an iterable/);
});
