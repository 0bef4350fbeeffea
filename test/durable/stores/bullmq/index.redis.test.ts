import { UNINDEXED_JOBS } from '../../../../src/durable/stores/bullmq/lua/job-index';
import { range } from '../../../support/async';
import {
  failed,
  HOUR,
  numbersOf,
  openStore,
  PENDING,
  pulseOf,
  settlementOf,
} from '../../store/support';
import { useRedis } from './support';

const redis = useRedis();
const keyOf = (name: string) => `${redis.prefix()}:a:${name}`;
const indexSize = () => redis.client().zcard(keyOf('@index'));

async function openWith(count: number, more: (n: number) => object = () => ({})) {
  const s = await openStore(redis);
  for (let from = 0; from < count; from += 250)
    await s.add(
      ...range(Math.min(250, count - from)).map((n) => pulseOf(from + n, more(from + n))),
    );
  const cleanUp = async () => {
    while (await s.ask((call) => s.store.cleanUp(call)));
  };
  return { ...s, cleanUp };
}

test('a long queue is indexed as it grows, and one call finds any pulse in it', async () => {
  const count = UNINDEXED_JOBS + 3000;
  const s = await openWith(count, (n) => ({ tag: `tag-${n}` }));
  expect(Number(await redis.client().hget(keyOf('meta'), '@indexedTo'))).toBeGreaterThan(2000);
  for (const filter of [{ pulseId: `id-${count - 1}` }, { tag: `tag-${count - 1}` }]) {
    const { rows, next } = await s.ask((call) =>
      s.store.find({ flow: 'a', states: PENDING, ...filter }, { limit: 9, bytes: 999 }, call),
    );
    expect({ found: numbersOf(rows), next }).toEqual({ found: [count - 1], next: undefined });
  }
});

test('pages of a long queue follow the order of the sends, whatever the states', async () => {
  const s = await openWith(2500, (n) => ({ priority: n % 3, delayMs: n % 2 ? HOUR : 0 }));
  await s.claim({ count: 10 });
  expect(numbersOf(await s.find({}, 700))).toEqual(range(2500));
  expect(numbersOf(await s.find({ states: ['delayed'] }))).toEqual(
    range(2500).filter((n) => n % 2),
  );
  expect(await s.change({}, { kind: 'cancel' }, 700)).toBe(2500);
  await s.recover();
  expect(await s.counts()).toMatchObject({ waiting: 0, delayed: 0, running: 10 });
  expect(await indexSize()).toBe(2 * 10);
});

test('a pulse is found by its id after its mark as a duplicate has expired', async () => {
  const s = await openWith(3);
  await redis.client().del(keyOf('de:id-1'));
  expect(numbersOf(await s.find({ pulseId: 'id-1' }))).toEqual([1]);
});

test('jobs that end take their entries along, and those that BullMQ removes are swept', async () => {
  const s = await openWith(1500, () => ({ tag: 'all' }));
  await s.find({ pulseId: 'id-0' });
  expect(await indexSize()).toBe(3 * 1500);
  const handled = (await s.claim()).map((claim) => settlementOf(claim, { state: 'handled' }));
  await s.ask((call) => s.store.settle(handled, call));
  expect(await indexSize()).toBe(3 * 1400);

  await redis.queue('a').obliterate();
  await redis.client().hdel(`${redis.prefix()}:@flows`, 'a');
  await s.cleanUp();
  expect(await redis.client().exists(keyOf('@index'), `${redis.prefix()}:@indexes`)).toBe(0);
});

test('dead letters that share a millisecond are each listed once, in both directions', async () => {
  const s = await openWith(30);
  for (const claim of await s.claim()) await s.settle(claim, { state: 'dead' }, failed());
  for (const n of range(30)) await redis.client().zadd(keyOf('failed'), 1000 + (n % 2), n + 1);
  const oldestFirst = numbersOf(await s.find({ states: ['dead'] }, 4));
  expect([...oldestFirst].sort((a, b) => a - b)).toEqual(range(30));
  expect(numbersOf(await s.find({ states: ['dead'] }, 4, true))).toEqual(oldestFirst.reverse());
});
