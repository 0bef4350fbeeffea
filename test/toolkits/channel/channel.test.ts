import { getEventListeners } from 'node:events';
import fc from 'fast-check';
import { Channel } from 'pulsebus';
import { range, stateOf } from '../../support/async';
import { failureOf } from '../../support/bus';

async function collect<T>(items: AsyncIterable<T>) {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

test('gives items in order, undefined included, and keeps them after close', async () => {
  const channel = new Channel<number | undefined>();
  for (const item of [1, undefined, 3]) await channel.writer.write(item);
  channel.writer.close();
  expect(await stateOf(channel.completion)).toBe('pending');
  expect([channel.tryRead(), channel.reader.tryRead()]).toEqual([
    { value: 1 },
    { value: undefined },
  ]);
  expect(await collect(channel.reader)).toEqual([3]);
  expect(channel.tryRead()).toBeUndefined();
  await channel.reader.completion;
});

test('the views go one way', () => {
  const { reader, writer } = new Channel();
  expect(Object.keys(writer)).toEqual(['tryWrite', 'write', 'waitToWrite', 'close']);
  expect(reader).not.toHaveProperty('write');
});

test('serves readers and writers first come, first served', async () => {
  const channel = new Channel<string>({ capacity: 1 });
  const reads = [channel.read(), channel.read()];
  const writes = [...'abcde'].map((item) => channel.write(item));
  expect(await Promise.all(reads)).toEqual(['a', 'b']);
  expect(await Promise.all(writes.map(stateOf))).toEqual([
    'resolved',
    'resolved',
    'resolved',
    'pending',
    'pending',
  ]);
  expect(await channel.read()).toBe('c');
  expect(channel.tryWrite('overtaker')).toBe(false);
  expect([await channel.read(), await channel.read()]).toEqual(['d', 'e']);
});

test.each([
  ['drop-oldest', [3, 4], [1, 2]],
  ['drop-newest', [1, 2], [3, 4]],
] as const)('%s reports each drop', async (whenFull, kept, lost) => {
  const dropped: number[] = [];
  const channel = new Channel<number>({ capacity: 2, whenFull, onDrop: (n) => dropped.push(n) });
  for (const n of [1, 2, 3, 4]) await channel.write(n);
  channel.close();
  expect([await collect(channel), dropped]).toEqual([kept, lost]);
});

test('reject refuses a write that finds no room', async () => {
  const channel = new Channel({ capacity: 1, whenFull: 'reject' });
  await channel.write(1);
  expect(await failureOf(channel.write(2))).toMatchObject({ code: 'BUS_FULL' });
  expect(channel.size).toBe(1);
});

test('closing with an error reaches writers, readers, iteration and completion', async () => {
  const error = new Error('upstream');
  const closed = { code: 'CHANNEL_CLOSED', cause: error };
  const channel = new Channel({ capacity: 1 });
  await channel.write('kept');
  const waiting = failureOf(channel.write('refused'));
  channel.close(error);
  channel.close(new Error('ignored'));
  expect(await waiting).toMatchObject(closed);
  expect(await failureOf(channel.write('late'))).toMatchObject(closed);
  expect(await channel.read()).toBe('kept');
  expect(await failureOf(channel.read())).toMatchObject(closed);
  expect(await failureOf(collect(channel))).toBe(error);
  expect(await failureOf(channel.completion)).toBe(error);
});

test('closing releases waiting readers', async () => {
  const channel = new Channel();
  const [read, all] = [failureOf(channel.read()), collect(channel)];
  channel.close();
  expect([await read, await all]).toMatchObject([{ code: 'CHANNEL_CLOSED' }, []]);
});

test('a cancelled read takes nothing, and a cancelled write adds nothing', async () => {
  const channel = new Channel<string>({ capacity: 1 });
  const [reading, writing] = [new AbortController(), new AbortController()];
  const reads = [
    channel.read({ signal: reading.signal }),
    collect(channel.readAll({ signal: reading.signal })),
  ].map(failureOf);
  reading.abort('no more');
  await channel.write('a');
  const write = failureOf(channel.write('b', { signal: writing.signal }));
  writing.abort('no more');
  expect(await Promise.all([...reads, write])).toEqual(['no more', 'no more', 'no more']);
  expect(await failureOf(channel.read({ signal: reading.signal }))).toBe('no more');
  expect([channel.tryRead(), channel.tryRead()]).toEqual([{ value: 'a' }, undefined]);
});

test('leaving an iteration loses nothing, even while a read waits', async () => {
  const channel = new Channel<number>();
  const iterator = channel[Symbol.asyncIterator]();
  const waiting = iterator.next();
  await iterator.return!();
  [1, 2].forEach((n) => channel.tryWrite(n));
  expect((await waiting).done).toBe(true);
  for await (const n of channel) if (n === 1) break;
  expect(channel.tryRead()).toEqual({ value: 2 });
});

test('many waits on one signal share a listener, and leave none', async () => {
  const { signal } = new AbortController();
  const channel = new Channel<number>();
  const reads = range(100).map(() => channel.read({ signal }));
  expect(getEventListeners(signal, 'abort')).toHaveLength(1);
  range(100).forEach((n) => channel.tryWrite(n));
  expect(await Promise.all(reads)).toEqual(range(100));
  expect(getEventListeners(signal, 'abort')).toHaveLength(0);
});

test.each([
  { capacity: 0 },
  { capacity: NaN },
  { capacity: '2' },
  { whenFull: 'drop' },
  { size: 1 },
])('refuses %j', (options: any) => {
  expect(() => new Channel(options)).toThrow(
    expect.objectContaining({
      code: 'INVALID_OPTION',
      message: expect.stringContaining(Object.keys(options)[0]!),
    }),
  );
});

test('any mix of bursts of reads and writes gives each item once, in order', async () => {
  const bursts = fc.array(fc.tuple(fc.boolean(), fc.integer({ min: 1, max: 80 })));
  const property = fc.asyncProperty(
    fc.integer({ min: 1, max: 100 }),
    bursts,
    async (capacity, steps) => {
      const channel = new Channel<number>({ capacity });
      const reads: Promise<number>[] = [];
      let written = 0;
      for (const [isWrite, count] of steps) {
        range(count).forEach(
          () => void (isWrite ? channel.write(written++) : reads.push(channel.read())),
        );
        expect(channel.size).toBe(Math.max(0, Math.min(capacity, written - reads.length)));
      }
      while (reads.length < written) reads.push(channel.read());
      while (written < reads.length) void channel.write(written++);
      expect(await Promise.all(reads)).toEqual(range(written));
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 100 });
});

test('keeps its order as it grows to thousands of items and shrinks again', () => {
  const channel = new Channel<number>();
  const read: number[] = [];
  let written = 0;
  for (const [writes, reads] of [
    [7, 5],
    [9000, 8900],
    [3000, 3102],
  ] as const) {
    for (let n = 0; n < writes; n++) channel.tryWrite(written++);
    for (let n = 0; n < reads; n++) read.push(channel.tryRead()!.value);
  }
  expect([read, channel.size]).toEqual([range(written), 0]);
});
