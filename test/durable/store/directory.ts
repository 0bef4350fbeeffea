import { until } from '../../conformance/store';
import { failed, HOUR, numbersOf, openStore, pulseOf, type Transports } from './support';

export function keepsDirectory(transports: Transports) {
  const registration = (flow: string, ...subscribesTo: string[]) => ({
    flow,
    subscribesTo,
    keyField: undefined,
    handles: [],
  });
  const published = (n: number, ...types: string[]) =>
    pulseOf(n, { targets: [], publish: { types, keys: () => ({}) } });

  test('gives a published pulse once to each flow that subscribes to any of its names', async () => {
    const s = await openStore(transports);
    await s.ask((call) =>
      s.store.register(
        [registration('a', 'New', 'Old'), registration('b é', 'Old'), registration('c')],
        call,
      ),
    );
    expect(
      await s.add(published(1, 'New', 'Old'), published(2, 'New'), published(3, 'Other')),
    ).toMatchObject([{ flows: 2 }, { flows: 1 }, { flows: 0 }]);
    expect(numbersOf(await s.claim())).toEqual([1, 2]);
    expect(await s.flow('b é')).toMatchObject({ subscriptions: [{ type: 'Old' }] });
    expect(await s.flow('c')).toMatchObject({ subscriptions: [], olderConsumers: 0 });
  });

  test('ends a subscription only if nobody has registered it since', async () => {
    const s = await openStore(transports);
    await s.ask((call) => s.store.register([registration('a', 'One', 'Two')], call));
    const { subscriptions } = (await s.flow('a'))!;
    await s.ask((call) => s.store.register([registration('a', 'Two')], call));
    await s.ask((call) => s.store.unsubscribe('a', subscriptions, call));
    expect(await s.flow('a')).toMatchObject({ subscriptions: [{ type: 'Two' }] });
    await s.ask((call) => s.store.forget('a', call));
    expect(await s.flow('a')).toBeUndefined();
  });

  test('gives nothing of a paused flow', async () => {
    const s = await openStore(transports);
    await s.ask((call) => s.store.setPaused('a', true, call));
    await s.add(pulseOf(1));
    expect(await s.claim()).toEqual([]);
    expect(await s.glance()).toMatchObject({ isPaused: true, isBusy: true });
    await s.ask((call) => s.store.setPaused('a', false, call));
    expect(numbersOf(await s.claim())).toEqual([1]);
  });

  test('moves a renamed flow, and what is still sent to its old name', async () => {
    const s = await openStore(transports);
    const rename = (from: string, to: string) =>
      until(async () => !(await s.ask((call) => s.store.rename(from, to, call))));
    await s.ask((call) => s.store.register([registration('a', 'Ping')], call));
    await s.add(pulseOf(0), pulseOf(1, { tag: 'x' }), pulseOf(2, { delayMs: HOUR }));
    await s.settle((await s.claim({ count: 1 }))[0]!, { state: 'dead' }, failed());
    await rename('a', 'b');
    expect(await s.flow('a')).toMatchObject({ renamedTo: 'b', subscriptions: [] });
    expect(
      await s.add(pulseOf(1, { targets: [{ flow: 'b' }] }), pulseOf(3), published(4, 'Ping')),
    ).toEqual([
      { flows: 1, duplicates: 1 },
      { flows: 1, duplicates: 0 },
      { flows: 1, duplicates: 0 },
    ]);
    expect(await s.counts('b')).toEqual({
      delayed: 1,
      waiting: 3,
      retrying: 0,
      running: 0,
      dead: 1,
    });
    expect(numbersOf(await s.find({ flow: 'b', tag: 'x' }))).toEqual([1]);

    await rename('b', 'a');
    expect((await s.flow('a'))!.renamedTo).toBeUndefined();
    expect(numbersOf(await s.claim())).toEqual([1, 3, 4]);
  });

  test('writes a record only over the revision that was read', async () => {
    const { store, ask, space } = await openStore(transports);
    const key = '\0\ud800'.padEnd(10_000, 'k');
    const write = async (text: string | undefined, ifRevision?: number) =>
      (await ask((call) => store.writeRecords([{ space, key, text, ifRevision }], call)))[0];
    expect(await write('1', 0)).toBe(true);
    expect(await write('2', 0)).toBe(false);
    expect(await write('3', 1)).toBe(true);
    expect(await ask((call) => store.readRecords(space, ['other', key], call))).toMatchObject([
      undefined,
      { key, text: '3', revision: 2 },
    ]);
    expect(await write(undefined)).toBe(true);
    expect(await ask((call) => store.countRecords({ space }, call))).toBe(0);
  });

  test('lists records by label, and not those that have expired', async () => {
    const { store, ask, space } = await openStore(transports);
    const writes = ['a', 'b', 'c'].map((key) => ({
      space,
      key,
      text: '0',
      label: key === 'a' ? 'one' : 'two',
    }));
    await ask((call) =>
      store.writeRecords([...writes, { space, key: 'd', text: '0', expiresInMs: 1 }], call),
    );
    await until(async () => !(await ask((call) => store.readRecords(space, ['d'], call)))[0]);
    expect(await ask((call) => store.countRecords({ space }, call))).toBe(3);
    const keys: string[] = [];
    let after: string | undefined;
    do {
      const page = await ask((call) =>
        store.listRecords({ space, label: 'two' }, { limit: 1, after }, call),
      );
      keys.push(...page.records.map(({ key }) => key));
      after = page.next;
    } while (after !== undefined);
    expect(keys.sort()).toEqual(['b', 'c']);
    expect(
      await ask((call) =>
        store.writeRecords([{ space, key: 'd', text: '1', ifRevision: 0 }], call),
      ),
    ).toEqual([true]);
    expect(await ask((call) => store.readRecords(space, ['d'], call))).toMatchObject([
      { revision: 1 },
    ]);
  });
}
