import type { ReceiptRequest } from '../../../src/durable/store/rows';
import type { Unit } from '../../../src/durable/store/transactions';
import {
  failed,
  HOUR,
  keyed,
  numbersOf,
  openStore,
  PENDING,
  pulseOf,
  settlementOf,
  type Transports,
} from './support';

export function writesTogether(transports: Transports) {
  const HANDLED = { state: 'handled' } as const;
  const dead = { states: ['dead' as const] };
  const open = async (...args: [options?: Parameters<typeof openStore>[1]]) => {
    const s = await openStore(transports, ...args);
    const transactions = s.store.transactions!;
    /** Handles the rows one claim at a time, and gives each claim's numbers. */
    const drain = async () => {
      const rounds: number[][] = [];
      for (let claims; (claims = await s.claim()).length > 0;) {
        rounds.push(numbersOf(claims).sort());
        for (const claim of claims) await s.settle(claim, HANDLED);
      }
      return rounds;
    };
    return {
      ...s,
      transactions,
      drain,
      commit: (...units: Unit[]) => s.ask((call) => transactions.commit(units, call)),
    };
  };

  describe('keys', () => {
    test('run one row at a time, in order whatever the priority, and a delayed row holds up none', async () => {
      const s = await open();
      await s.add(
        keyed(0, 'x', { delayMs: HOUR }),
        keyed(1, 'x'),
        keyed(2, 'x', { priority: 5 }),
        keyed(3, 'y'),
      );
      expect(await s.drain()).toEqual([[1, 3], [2]]);
    });

    test.each([
      { state: 'retrying', delayMs: HOUR },
      { state: 'delayed', delayMs: HOUR },
      { state: 'waiting', delayMs: HOUR },
      { state: 'dead', holdsKey: true },
    ] as const)('stay with a row that is %j', async (next) => {
      const s = await open();
      await s.add(keyed(0, 'x'), keyed(1, 'x'));
      await s.settle((await s.claim())[0]!, next, failed());
      expect(await s.claim()).toEqual([]);
      if (next.state === 'dead')
        await s.change({ ...dead, holdsKey: true, key: '"x"' }, { kind: 'replay' });
      else await s.change({}, { kind: 'run-now' });
      expect(await s.drain()).toEqual([[0], [1]]);
    });

    test('are freed by a dead letter and by a cancel, and a replay goes to the back', async () => {
      const s = await open();
      await s.add(keyed(0, 'x'), keyed(1, 'x'), keyed(2, 'x'));
      await s.settle((await s.claim())[0]!, { state: 'dead' }, failed());
      await s.settle((await s.claim())[0]!, { state: 'retrying', delayMs: HOUR }, failed());
      await s.change(dead, { kind: 'replay' });
      expect(await s.change({ pulseId: 'id-1' }, { kind: 'cancel' })).toBe(1);
      expect(await s.drain()).toEqual([[2], [0]]);
    });

    test('are given to older rows before any later one runs', async () => {
      const s = await open();
      await s.add(keyed(0, 'y'), pulseOf(1), keyed(2, 'x'));
      const { claims, keyless } = await s.claimed({ needsKeys: true });
      expect({ claims: numbersOf(claims), keyless: numbersOf(keyless) }).toEqual({
        claims: [0],
        keyless: [1],
      });
      await s.ask((call) =>
        s.transactions.setKeys('a', [{ id: keyless![0]!.id, key: '"x"' }], call),
      );
      expect(numbersOf(await s.claim({ needsKeys: true }))).toEqual([1]);
    });

    test('of a published pulse come from the field that its subscriber names', async () => {
      const s = await open();
      await s.ask((call) =>
        s.store.register(
          [{ flow: 'a', subscribesTo: ['Ping'], keyField: 'user', handles: [] }],
          call,
        ),
      );
      await s.add(
        keyed(0, 'x'),
        pulseOf(1, { targets: [], publish: { types: ['Ping'], keys: () => ({ user: '"x"' }) } }),
      );
      expect(await s.drain()).toEqual([[0], [1]]);
    });

    test('let a row step aside, and come back ahead of the later ones', async () => {
      const s = await open();
      await s.add(keyed(0, 'x'), keyed(1, 'x'), keyed(2, 'x'));
      const [early] = await s.claim();
      await s.settle(early!, { state: 'delayed', delayMs: HOUR, freesKey: true }, { postponed: 1 });
      const [start] = await s.claim();
      const restore = {
        filter: { flow: 'a', states: PENDING, ids: [early!.id] },
        action: { kind: 'restore' as const },
      };
      expect(
        await s.commit({ settlements: [settlementOf(start!, HANDLED)], changes: [restore] }),
      ).toEqual([true]);
      expect(await s.drain()).toEqual([[0], [2]]);
    });
  });

  test('commits each unit whole or not at all', async () => {
    const s = await open();
    await s.add(
      pulseOf(0),
      pulseOf(1),
      pulseOf(2, { delayMs: HOUR }),
      pulseOf(3, { delayMs: HOUR }),
    );
    const claims = await s.claim();
    await s.change({ pulseId: 'id-1' }, { kind: 'cancel' });
    const units = claims.map((claim, n) => ({
      settlements: [settlementOf(claim, HANDLED)],
      changes: [
        {
          filter: { flow: 'a', states: PENDING, pulseId: `id-${n + 2}` },
          action: { kind: 'cancel' as const },
        },
      ],
      pulses: [pulseOf(n + 10)],
      records: [{ space: s.space, key: `${n}`, text: '1' }],
    }));
    expect(await s.commit(...units)).toEqual([true, false]);
    expect(await s.commit(...units)).toEqual([false, false]);
    expect(numbersOf(await s.find())).toEqual([3, 10]);
    expect(await s.ask((call) => s.store.readRecords(s.space, ['0', '1'], call))).toMatchObject([
      { revision: 1 },
      undefined,
    ]);
  });

  test('gives each place of a log to one unit', async () => {
    const s = await open();
    await s.add(pulseOf(0));
    const entries = [1, 2, 3].map((place) => ({ log: 'é:log', place, text: `{"n":${place}}` }));
    const settlements = [settlementOf((await s.claim())[0]!, HANDLED)];
    expect(await s.commit({ settlements: [], appends: entries.slice(0, 2) })).toEqual([true]);
    expect(await s.commit({ settlements, appends: entries.slice(1) })).toEqual([false]);
    const read = (after: number | 'last') =>
      s.ask((call) => s.transactions.readLog({ log: 'é:log', after, limit: 5, bytes: 1000 }, call));
    expect(await read('last')).toEqual([entries[1]]);
    expect(await s.commit({ settlements, appends: entries.slice(2) })).toEqual([true]);
    expect(await read(1)).toEqual(entries.slice(1));
  });

  describe('receipts', () => {
    const command = (n: number, more: Partial<ReceiptRequest> = {}) =>
      pulseOf(n, {
        receipt: {
          flow: 'saga',
          key: '"k"',
          owner: 'me',
          ofSuccess: false,
          whenDead: 'guarded',
          ...more,
        },
      });
    const receiptsOf = async (s: Awaited<ReturnType<typeof open>>) =>
      (await s.find({ flow: 'saga', key: '"k"', types: ['@receipt'] })).map(({ text }) =>
        JSON.parse(text),
      );

    test('tell of a death, a cancel and a success that was asked for', async () => {
      const s = await open();
      await s.add(command(0), command(1, { ofSuccess: true }), command(2), command(3));
      const [quiet, handled, dying] = await s.claim({ count: 3 });
      await s.settle(quiet!, HANDLED);
      await s.settle(handled!, HANDLED);
      await s.settle(dying!, { state: 'dead' }, failed());
      await s.change({ owner: 'me' }, { kind: 'cancel' });
      expect(await receiptsOf(s)).toMatchObject([
        { end: 'handled', owner: 'me', flow: 'a', text: '{"n":1}' },
        { end: 'dead', text: '{"n":2}', reason: failed().failure.reason },
        { end: 'cancelled', text: '{"n":3}' },
      ]);
      expect(await s.change({ ...dead, isUnguarded: true }, { kind: 'replay' })).toBe(0);
      expect(await s.change(dead, { kind: 'replay' })).toBe(1);
    });

    test('come for all that a recall could not take back', async () => {
      const s = await open();
      await s.add(command(0), command(1), command(2, { owner: 'other' }));
      const [begun] = await s.claim({ count: 1 });
      expect(await s.change({ owner: 'me' }, { kind: 'recall' })).toBe(1);
      await s.settle(begun!, HANDLED);
      expect(await receiptsOf(s)).toMatchObject([{ end: 'handled', text: '{"n":0}' }]);
      expect(numbersOf(await s.find())).toEqual([2]);
    });

    test('keep a dead row from being trimmed, as does its key', async () => {
      const s = await open({ maxDeadLetters: 1 });
      await s.add(command(0, { whenDead: 'kept' }), keyed(1, 'x'), pulseOf(2), pulseOf(3));
      for (const claim of await s.claim())
        await s.settle(claim, { state: 'dead', holdsKey: claim.text === '{"n":1}' }, failed());
      expect(numbersOf(await s.find(dead))).toEqual([0, 1, 3]);
    });
  });
}
