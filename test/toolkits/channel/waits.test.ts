import { Channel, PulseChannel, type ChannelReader, type ChannelWriter } from 'pulsebus';
import { stateOf } from '../../support/async';
import { failureOf, flowOf, makeBus, Ping } from '../../support/bus';

test('tryPeek and waitToRead take nothing, and an item wakes every waitToRead', async () => {
  const { reader, writer } = new Channel<undefined>();
  const waits = Promise.all([reader.waitToRead(), reader.waitToRead()]);
  expect([await stateOf(waits), reader.tryPeek()]).toEqual(['pending', undefined]);
  writer.tryWrite(undefined);
  writer.close();
  expect([await waits, await reader.waitToRead()]).toEqual([[true, true], true]);
  expect([reader.tryPeek(), reader.size]).toStrictEqual([{ value: undefined }, 1]);
  reader.tryRead();
  expect(await reader.waitToRead()).toBe(false);
});

test('waitToWrite waits for room that no waiting write takes', async () => {
  const { reader, writer } = new Channel<number>({ capacity: 1 });
  expect(await writer.waitToWrite()).toBe(true);
  writer.tryWrite(1);
  const room = writer.waitToWrite();
  void writer.write(2);
  reader.tryRead();
  expect(await stateOf(room)).toBe('pending');
  reader.tryRead();
  expect(await room).toBe(true);
});

test.each([
  ['drop-oldest', 'resolved'],
  ['drop-newest', 'resolved'],
  ['reject', 'pending'],
] as const)('waitToWrite on a full %s channel is %s', async (whenFull, state) => {
  const channel = new Channel({ capacity: 1, whenFull });
  channel.tryWrite(1);
  expect(await stateOf(channel.waitToWrite())).toBe(state);
});

test.each([
  [undefined, { value: false }],
  ['broken', { reason: 'broken' }],
])('closing with the error %s ends both kinds of wait, and later ones', async (error, outcome) => {
  const [empty, full] = [new Channel(), new Channel({ capacity: 1 })];
  full.tryWrite(1);
  const waits = [empty.waitToRead(), full.waitToWrite()];
  [empty, full].forEach((channel) => channel.close(error));
  waits.push(empty.waitToRead(), empty.waitToWrite());
  expect(await Promise.allSettled(waits)).toMatchObject(waits.map(() => outcome));
  expect(await full.waitToRead()).toBe(true);
});

test('both waits can be cancelled', async () => {
  const channel = new Channel();
  const controller = new AbortController();
  const wait = failureOf(channel.waitToRead({ signal: controller.signal }));
  controller.abort('why');
  expect(await wait).toBe('why');
  expect(await failureOf(channel.waitToWrite({ signal: controller.signal }))).toBe('why');
});

test('a waitToRead on the PulseChannel of a running bus hears of the next pulse', async () => {
  const { conduit, nexus, container } = makeBus([flowOf(Ping, () => {})]);
  await nexus.start();
  const wait = container.get(PulseChannel).waitToRead();
  await conduit.send(new Ping(1));
  expect([await stateOf(wait), await wait]).toEqual(['resolved', true]);
});

test('an iterator that has thrown is done', async () => {
  const channel = new Channel<number>();
  const controller = new AbortController();
  const cancelled = channel.readAll({ signal: controller.signal })[Symbol.asyncIterator]();
  const broken = channel[Symbol.asyncIterator]();
  const reads = Promise.allSettled([cancelled.next(), broken.next(), broken.next()]);
  controller.abort('why');
  channel.close('broken');
  expect(await reads).toMatchObject([
    { reason: 'why' },
    { reason: 'broken' },
    { value: { done: true } },
  ]);
  expect([await cancelled.next(), await broken.next()]).toMatchObject([
    { done: true },
    { done: true },
  ]);
});

test('maxWaiting refuses a write, and keeps those that wait', async () => {
  const channel = new Channel<number>({ capacity: 1, maxWaiting: 1 });
  const writes = Promise.all([channel.write(1), channel.write(2)]);
  expect(await failureOf(channel.write(3))).toMatchObject({ code: 'BUS_FULL' });
  expect([await channel.read(), await channel.read(), channel.size]).toEqual([1, 2, 0]);
  await writes;
});

describe('a busy channel lets timers run', () => {
  type Loop = (channel: Channel<number>) => Promise<unknown>;

  test.each<[string, Loop]>([
    ['write', (channel) => (channel.tryRead(), channel.write(1))],
    [
      'a write that waits',
      (channel) => {
        channel.tryWrite(0);
        const write = channel.write(1);
        channel.tryRead();
        return write;
      },
    ],
    ['read', (channel) => (channel.tryWrite(1), channel.read())],
    [
      'a read that waits',
      (channel) => {
        const read = channel.read();
        channel.tryWrite(1);
        return read;
      },
    ],
    ['iteration', (channel) => (channel.tryWrite(1), channel[Symbol.asyncIterator]().next())],
    ['waitToRead', (channel) => (channel.tryWrite(1), channel.waitToRead())],
    ['waitToWrite', (channel) => channel.waitToWrite()],
  ])('in a loop of %s', async (_, step) => {
    const channel = new Channel<number>({ capacity: 1 });
    let timerRan = false;
    setTimeout(() => (timerRan = true), 1);
    for (let left = 1_000_000; left > 0 && !timerRan; left--) await step(channel);
    expect(timerRan).toBe(true);
  });
});

// `tsc` checks this: the interfaces that users implement require none of the newer members.
export type OwnEnds = [
  Omit<Channel<number>, 'tryPeek' | 'waitToRead'> extends ChannelReader<number> ? true : never,
  Omit<Channel<number>, 'waitToWrite'> extends ChannelWriter<number> ? true : never,
];
export const ownEnds: OwnEnds = [true, true];
