import v8 from 'node:v8';
import { memoryTransport } from 'pulsebus/testing';
import { subject } from '../../conformance/store';
import { range } from '../../support/async';
import { flowOf, Ping, Pong, startBus } from '../../support/bus';

const fail = () => Promise.reject(new Error('no'));

/** Ten big letters and a small one of another flow, in a heap whose share holds a few of them. */
async function withBigLetters() {
  const small = flowOf(Pong, fail, { name: 'small', durable: true });
  const bus = await startBus([subject(fail), small], { transport: memoryTransport() });
  const big = range(10).map((n) => Object.assign(new Ping(n), { text: 'x'.repeat(100_000) }));
  for (const pulse of [...big, new Pong(10)]) {
    await bus.conduit.send(pulse);
    await bus.nexus.idle();
  }
  const heap = { ...v8.getHeapStatistics(), heap_size_limit: 16 * 350_000 };
  jest.spyOn(v8, 'getHeapStatistics').mockReturnValue(heap);
  return bus;
}

afterEach(() => jest.restoreAllMocks());

test('a page of big pulses ends early, and the next goes on from there', async () => {
  const { nexus } = await withBigLetters();
  const pages: number[][] = [];
  let after: string | undefined;
  do {
    const { items, next } = await nexus.deadLetters.find({ flow: 'subject' }, { after });
    pages.push(items.map(({ pulse }) => (pulse as Ping).n));
    after = next;
  } while (after);
  expect(pages).toEqual([
    [0, 1, 2, 3],
    [4, 5, 6, 7],
    [8, 9],
  ]);
});

test('list gives the newest of each flow that the heap can hold, and says so', async () => {
  const { nexus, lines } = await withBigLetters();
  expect((await nexus.deadLetters.list()).map(({ pulse }) => (pulse as Ping).n)).toEqual([
    8, 9, 10,
  ]);
  expect(lines).toContainEqual(expect.objectContaining({ flow: 'subject', listed: 2 }));
});
