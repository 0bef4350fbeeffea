import { until } from '../../conformance/store';
import { range } from '../../support/async';
import { failed, HOUR, numbersOf, openStore, pulseOf, type Transports } from './support';

export function keepsRows(transports: Transports) {
  /** Gives a store, and a claim that it has had taken back. */
  async function lapsed() {
    const s = await openStore(transports);
    await s.add(pulseOf(1));
    const [claim] = await s.claim({ leaseMs: 1 });
    await until(async () => (await s.recover()) === 1);
    return { ...s, stale: claim! };
  }

  test('are added once for each flow and duplicate id', async () => {
    const s = await openStore(transports);
    const both = { targets: [{ flow: 'a' }, { flow: 'b' }] };
    const unrecorded = pulseOf(2, { duplicateId: undefined });
    expect(await s.add(pulseOf(1), pulseOf(1, both), unrecorded, unrecorded)).toEqual([
      { flows: 1, duplicates: 0 },
      { flows: 2, duplicates: 1 },
      { flows: 1, duplicates: 0 },
      { flows: 1, duplicates: 0 },
    ]);
    expect(numbersOf(await s.claim())).toEqual([1, 2, 2]);
    expect(numbersOf(await s.claim({ flow: 'b' }))).toEqual([1]);
  });

  test('are claimed by priority and order, within a count and a size', async () => {
    const s = await openStore(transports);
    await s.add(
      ...range(4).map((n) => pulseOf(n)),
      pulseOf(9, { priority: 1 }),
      pulseOf(8, { delayMs: HOUR }),
    );
    const first = await s.claimed({ count: 2 });
    expect({ numbers: numbersOf(first.claims), hasMore: first.hasMore }).toEqual({
      numbers: [9, 0],
      hasMore: true,
    });
    expect(numbersOf(await s.claim({ bytes: 1 }))).toEqual([1]);
    expect(await s.counts()).toEqual({ delayed: 1, waiting: 2, retrying: 0, running: 3, dead: 0 });
    for (const claim of first.claims.toReversed()) await s.settle(claim, { state: 'waiting' });
    expect(numbersOf(await s.claim())).toEqual([9, 0, 2, 3]);
  });

  test('of a type or version that is skipped stay where they are', async () => {
    const s = await openStore(transports);
    await s.add(pulseOf(0, { type: 'New' }), pulseOf(1, { version: 2 }), pulseOf(2));
    const skip = [
      { type: 'New', fromVersion: 1 },
      { type: 'Ping', fromVersion: 2 },
    ];
    expect(numbersOf(await s.claim({ skip }))).toEqual([2]);
    expect(numbersOf(await s.claim())).toEqual([0, 1]);
  });

  test('keep their progress and state', async () => {
    const s = await openStore(transports);
    await s.add(...range(4).map((n) => pulseOf(n)));
    const [retry, postponed, throttled, handled] = await s.claim();
    const progress = { ...failed(2), redeliveries: 3, postponed: 4, isThrottled: false };
    expect(await s.settle(retry!, { state: 'retrying', delayMs: HOUR }, progress)).toBe('applied');
    await s.settle(postponed!, { state: 'delayed', delayMs: 2 * HOUR }, { postponed: 1 });
    await s.settle(throttled!, { state: 'waiting', delayMs: 3 * HOUR }, { isThrottled: true });
    await s.settle(handled!, { state: 'handled' });
    expect(await s.claim()).toEqual([]);
    expect(await s.counts()).toEqual({ delayed: 1, waiting: 1, retrying: 1, running: 0, dead: 0 });
    expect(await s.find()).toMatchObject([
      { state: 'retrying', ...progress },
      { state: 'delayed', postponed: 1 },
      { state: 'waiting', isThrottled: true },
    ]);
    const glance = await s.glance();
    expect(glance).toMatchObject({ isBusy: true, oldestWaitingMs: undefined });
    expect(Math.round(glance.nextDueInMs! / HOUR)).toBe(1);

    expect(await s.change({}, { kind: 'run-now' })).toBe(3);
    expect(await s.change({}, { kind: 'run-now' })).toBe(0);
    expect((await s.claim()).find(({ id }) => id === retry!.id)).toMatchObject(progress);
  });

  test('that are only delayed do not make the flow busy', async () => {
    const s = await openStore(transports);
    await s.add(pulseOf(0, { delayMs: HOUR }));
    expect(await s.glance()).toMatchObject({ isBusy: false, oldestWaitingMs: undefined });
    await s.add(pulseOf(1, { delayMs: 1 }));
    await until(async () => (await s.glance()).isBusy);
    expect(await s.counts()).toMatchObject({ delayed: 1, waiting: 1 });
    expect(numbersOf(await s.find({ states: ['waiting'] }))).toEqual([1]);
  });

  test('are settled once, though the call is made again', async () => {
    const s = await openStore(transports);
    await s.add(pulseOf(1));
    const [claim] = await s.claim();
    expect(await s.settle(claim!, { state: 'dead' }, failed(), true)).toBe('applied');
    expect(await s.settle(claim!, { state: 'dead' }, failed(), true)).toBe('applied');
    expect(await s.counts()).toMatchObject({ dead: 1 });
  });

  describe('whose lease runs out', () => {
    test('go back with one more redelivery, unless renewed or spared', async () => {
      const s = await openStore(transports);
      await s.add(...range(3).map((n) => pulseOf(n)));
      const [renewed, spared, lost] = await s.claim({ leaseMs: 1 });
      expect(await s.ask((call) => s.store.renew([renewed!], HOUR, call))).toEqual(['held']);
      await until(async () => (await s.recover([spared!])) === 1);
      expect(await s.claim()).toMatchObject([{ id: lost!.id, redeliveries: 1, attempts: 0 }]);
      expect(await s.ask((call) => s.store.renew([spared!, lost!], HOUR, call))).toEqual([
        'held',
        'lost',
      ]);
    });

    test('are changed by their old holder only if that may be late', async () => {
      const s = await lapsed();
      expect(await s.settle(s.stale, { state: 'handled' })).toBe('lost');
      expect(await s.settle(s.stale, { state: 'dead' }, failed())).toBe('lost');
      expect(await s.settle(s.stale, { state: 'dead' }, failed(), true)).toBe('late');
      expect(await s.counts()).toMatchObject({ waiting: 0, dead: 1 });
    });

    test('end with a late success', async () => {
      const s = await lapsed();
      expect(await s.settle(s.stale, { state: 'handled' }, {}, true)).toBe('late');
      expect(await s.find()).toEqual([]);
    });

    test('stay with their new holder through a late failure', async () => {
      const s = await lapsed();
      const [claim] = await s.claim();
      expect(await s.settle(s.stale, { state: 'dead' }, failed(), true)).toBe('lost');
      expect(await s.settle(claim!, { state: 'retrying', delayMs: HOUR }, failed())).toBe(
        'applied',
      );
      expect(await s.settle(s.stale, { state: 'dead' }, failed(), true)).toBe('lost');
    });

    test('do not fail with their new holder after a late success', async () => {
      const s = await lapsed();
      const [claim] = await s.claim();
      expect(await s.settle(s.stale, { state: 'handled' }, {}, true)).toBe('late');
      expect(await s.settle(claim!, { state: 'dead' }, failed(), true)).not.toBe('applied');
      expect(await s.counts()).toMatchObject({ waiting: 0, running: 0, dead: 0 });
    });
  });

  test('are found by each field, whatever its text, in pages', async () => {
    const s = await openStore(transports);
    const odd = '\'"%_*:\0\ud800 é'.padEnd(256, '€');
    await s.add(...range(7).map((n) => pulseOf(n, { tag: n % 2 ? odd : undefined })));
    await s.add(
      pulseOf(7, { pulseId: odd, duplicateId: odd, correlationId: odd, type: odd, delayMs: HOUR }),
    );
    await s.claim({ count: 2 });
    expect(numbersOf(await s.find({}, 3)).sort()).toEqual(range(8));
    expect(numbersOf(await s.find({ tag: odd }, 2)).sort()).toEqual([1, 3, 5]);
    expect((await s.find({ tag: odd }))[0]!.tag).toBe(odd);
    for (const filter of [
      { pulseId: odd },
      { correlationId: odd },
      { types: [odd] },
      { states: ['delayed' as const] },
    ])
      expect(numbersOf(await s.find(filter))).toEqual([7]);
    const [{ id, sentAt }] = (await s.find({ pulseId: 'id-0' })) as [any];
    expect(numbersOf(await s.find({ ids: [id, 'no id', '-1'] }))).toEqual([0]);
    expect(await s.find({ before: sentAt - 1 })).toEqual([]);
    expect(
      await s.ask((call) =>
        s.store.count({ flow: 'a', states: ['waiting'], tag: odd }, undefined, call),
      ),
    ).toMatchObject({ count: 2 });
  });

  test('are cancelled at once, or when their claim ends', async () => {
    const s = await openStore(transports);
    await s.add(...range(5).map((n) => pulseOf(n, { tag: n < 4 ? 'x' : 'y' })));
    const [claim] = await s.claim({ count: 1 });
    expect(await s.change({ tag: 'x' }, { kind: 'cancel' }, 2)).toBe(4);
    expect(await s.change({ tag: 'x' }, { kind: 'cancel' })).toBe(0);
    expect(await s.ask((call) => s.store.renew([claim!], HOUR, call))).toEqual(['cancelled']);
    expect(await s.settle(claim!, { state: 'dead' }, failed())).toBe('cancelled');
    expect(await s.counts()).toEqual({ delayed: 0, waiting: 1, retrying: 0, running: 0, dead: 0 });
  });

  test('that are dead are trimmed, listed by their deaths, replayed and discarded', async () => {
    const s = await openStore(transports, { maxDeadLetters: 3 });
    const dead = { states: ['dead' as const] };
    await s.add(...range(4).map((n) => pulseOf(n, { tag: `tag-${n}` })));
    for (const claim of await s.claim()) await s.settle(claim, { state: 'dead' }, failed());
    expect(numbersOf(await s.find(dead, 2))).toEqual([1, 2, 3]);
    expect(numbersOf(await s.find(dead, 2, true))).toEqual([3, 2, 1]);
    const [first] = await s.find(dead);
    expect(first).toMatchObject(failed());

    const replacement = { text: JSON.stringify({ n: 9 }), type: 'Ping', version: 1 };
    expect(await s.change({ ...dead, ids: [first!.id] }, { kind: 'replay', replacement })).toBe(1);
    expect(await s.change({ ...dead, tag: 'tag-2' }, { kind: 'cancel' })).toBe(1);
    expect(await s.change(dead, { kind: 'replay' })).toBe(1);
    const claims = await s.claim();
    expect(numbersOf(claims)).toEqual([9, 3]);
    expect(claims[0]).toMatchObject({ attempts: 0, redeliveries: 0 });
    expect(claims[0]!.failure).toBeUndefined();
  });
}
