import type { BusOptions } from 'pulsebus';
import { range } from '../../support/async';
import { flowOf, Ping, Pong, startBus } from '../../support/bus';
import { eventually, serve } from './support';

/** What the dashboard does with dead letters, wherever they are kept. */
export function testDeadLetters(makeTransport?: () => Promise<BusOptions['transport']>) {
  const durable = makeTransport !== undefined;

  /** Flow `pings` fails until it is mended. `pongs` does too, and is always in memory. */
  async function start(count: number) {
    const state = { isMended: false, attempts: 0, handled: [] as number[] };
    const handle = ({ n }: Ping) => {
      state.attempts++;
      if (!state.isMended) throw new RangeError(`${n % 2 ? 'Odd' : 'Even'} ${n}`);
      state.handled.push(n);
    };
    const bus = await startBus(
      [flowOf(Ping, handle, { name: 'pings', durable }), flowOf(Pong, handle, { name: 'pongs' })],
      { transport: await makeTransport?.() },
    );
    const fail = async (...pulses: Ping[]) => {
      for (const pulse of pulses) await bus.conduit.send(pulse, { correlationId: `c${pulse.n}` });
      await bus.nexus.idle();
    };
    await fail(...range(count).map((n) => new Ping(n)));
    const client = await serve(bus.nexus, { showPayloads: true });
    const replayAll = async (params: object) => {
      await client.act('replayAll', params);
      await eventually(async () => expect((await client.overview()).replay!.isDone).toBe(true));
      await bus.nexus.idle();
      return (await client.overview()).replay;
    };
    return { ...bus, ...client, state, fail, replayAll };
  }
  const numbersOf = (letters: { message: string }[]) =>
    letters.map(({ message }) => Number(message.split(' ')[1]));
  const ascending = (numbers: number[]) => numbers.toSorted((a, b) => a - b);
  const nextMillisecond = () => {
    const now = Date.now();
    return eventually(() => expect(Date.now()).toBeGreaterThan(now + 1));
  };

  test('counts, pages and filters dead letters', async () => {
    const { letters, flow, fail } = await start(45);
    await nextMillisecond();
    await fail(new Pong(45));
    await eventually(async () => expect((await flow('pings')).deadLetters).toBe(45));
    const all = await letters({}, 7);
    expect(ascending(numbersOf(all))).toEqual(range(46));
    expect(all[0]).toMatchObject({ flow: 'pongs', pulseType: 'Pong', reason: 'failed' });
    expect(all.map(({ time }) => -time)).toEqual(ascending(all.map(({ time }) => -time)));
    expect(await letters({ flow: 'pings', text: 'oDD' }, 7)).toHaveLength(22);
    expect(numbersOf(await letters({ text: 'pong' }))).toEqual([45]);
    expect(numbersOf(await letters({ text: 'c4' }))).toEqual([4]);
    expect(await letters({ reason: 'dropped' })).toEqual([]);
  });

  test('does not show a page again because new letters have come', async () => {
    const { read, letters, fail } = await start(0);
    for (const n of range(4)) await fail(new Ping(n)).then(nextMillisecond);
    const first = await read('letters', { limit: 2 });
    await fail(new Ping(4));
    const rest = numbersOf(await letters({}, 2, first.next));
    expect([numbersOf(first.letters), rest]).toEqual([
      [3, 2],
      [1, 0],
    ]);
  });

  test('opens a dead letter, and replays it once', async () => {
    const { letters, read, act, state, nexus, lines } = await start(3);
    const { ref } = (await letters({ text: 'Odd 1' }))[0]!;
    expect(ref.storedFor).toBe(durable ? 'pings' : undefined);
    const letter = await read('letter', ref);
    expect(letter).toMatchObject({
      attempts: 1,
      correlationId: 'c1',
      payload: { n: 1 },
      errors: [{ name: 'RangeError', stack: expect.stringContaining('letters-suite') }],
    });
    state.isMended = true;
    expect((await act('replay', ref)).body).toEqual({ replayed: 1 });
    await nexus.idle();
    expect((await act('replay', ref)).body).toEqual({ replayed: 0 });
    expect([state.handled, ascending(numbersOf(await letters()))]).toEqual([[1], [0, 2]]);
    expect(lines.filter(({ remoteAddress }) => remoteAddress)).toMatchObject([
      { action: 'replay', flow: 'pings', pulseType: 'Ping', pulseId: letter.pulseId },
    ]);
  });

  test('replays all that match, but none that came after the confirmation', async () => {
    const { letters, replayAll, state, fail, lines } = await start(120);
    expect(await letters({ text: 'Even' }, 100)).toHaveLength(60);
    await fail(new Pong(121));
    const until = (await letters())[0]!.time;
    await nextMillisecond();
    await fail(new Ping(123));
    state.isMended = true;
    expect(await replayAll({ text: 'odd', until })).toEqual({ replayed: 61, isDone: true });
    expect(ascending(state.handled)).toEqual(range(61).map((n) => 2 * n + 1));
    expect(numbersOf(await letters({ text: 'odd' }))).toEqual([123]);
    expect(
      lines.filter(({ remoteAddress }) => remoteAddress).map(({ replayed }) => replayed),
    ).toEqual([undefined, 61]);
  });

  test('groups letters whose errors differ only in ids, and discards one group', async () => {
    const { read, act, letters, overview } = await start(9);
    const { groups } = await read('groups');
    const odd = groups.find(({ line }: { line: string }) => line.includes('Odd'));
    expect(groups).toHaveLength(2);
    expect(odd).toMatchObject({ flow: 'pings', pulseType: 'Ping', count: 4, isVaried: true });
    const discard = async (most: number) => {
      await act('discardAll', { group: odd.key, until: odd.newest, most });
      await eventually(async () => expect((await overview()).job!.isDone).toBe(true));
      return (await overview()).job;
    };
    expect(await discard(3)).toMatchObject({
      count: 0,
      problem: expect.stringContaining('only 3'),
    });
    expect(await discard(4)).toMatchObject({ count: 4, total: 4 });
    expect(ascending(numbersOf(await letters()))).toEqual([0, 2, 4, 6, 8]);
  });

  test('skips no letter when those of an earlier page have left', async () => {
    const { read, letters, act } = await start(6);
    const first = await read('letters', { limit: 3 });
    for (const { ref } of first.letters)
      expect((await act('discard', ref)).body).toEqual({ discarded: 1 });
    expect(await letters({}, 3, first.next)).toHaveLength(3);
  });

  test('replays each letter once, though it fails again', async () => {
    const { letters, replayAll, state } = await start(110);
    await replayAll({ until: Number.MAX_SAFE_INTEGER });
    expect([state.attempts, (await letters()).length]).toEqual([220, 110]);
  });
}
