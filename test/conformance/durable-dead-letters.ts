import { PulseBusError, type DeadLetter } from 'pulsebus';
import { UnreadablePulse } from '../../src/durable/format/unreadable-pulse';
import { gate, range } from '../support/async';
import { flowOf, Ping, Pong, startBus } from '../support/bus';
import { Sample } from './fixtures/samples';
import version1 from './fixtures/version-1.json';
import { subject, type Store } from './store';

export function keepsDeadLetters(store: Store) {
  const failing = (error: unknown = new Error('no')) => subject(() => Promise.reject(error));
  const numbersOf = (letters: DeadLetter[]) => letters.map(({ pulse }) => (pulse as Ping).n);

  /** Leaves `count` letters in the store, from a bus that is gone. */
  async function leaveLetters(count: number, flow = failing(), options = store.bus()) {
    const { conduit, nexus } = await startBus([flow], options);
    await conduit.sendAll(range(count).map((n) => new Ping(n)));
    await nexus.idle();
    await nexus.stop();
  }

  async function storedErrorOf(flow: ReturnType<typeof subject>) {
    await leaveLetters(1, flow);
    const { nexus } = await startBus([subject()], store.bus({ consume: false }));
    const [letter, ...others] = await nexus.deadLetters.list();
    expect([letter, others]).toMatchObject([
      { flow: 'subject', reason: 'failed', attempts: 1 },
      [],
    ]);
    return letter!.error as any;
  }

  describe('a letter outlives its process, with', () => {
    test("the error's name, message, code and stack", async () => {
      const error = Object.assign(new RangeError('too "far"\n'), { code: 'FAR' });
      const { name, message, code, stack } = await storedErrorOf(failing(error));
      expect([name, message, code, stack]).toEqual([
        'RangeError',
        error.message,
        'FAR',
        error.stack,
      ]);
    });

    test("the library's errors as such", async () => {
      const error = await storedErrorOf(subject(() => new Promise(() => {}), { timeoutMs: 1 }));
      expect(error).toBeInstanceOf(PulseBusError);
      expect(error.code).toBe('FLOW_TIMEOUT');
    });

    test.each([
      ['text', 'text'],
      [undefined, undefined],
      [{ a: 1n }, '{ a: 1n }'],
    ])('a thrown %p', async (thrown, kept) => {
      expect(await storedErrorOf(subject(() => Promise.reject(thrown)))).toBe(kept);
    });

    test("an error that would be one of BullMQ's signals", async () => {
      const error = Object.assign(new Error('bullmq:rateLimitExceeded'), { name: 'DelayedError' });
      expect(await storedErrorOf(failing(error))).toMatchObject({ name: 'DelayedError' });
    });
  });

  test('a letter can be listed from onDeadLetter', async () => {
    const listed = gate<DeadLetter[]>();
    const onDeadLetter = (): unknown => nexus.deadLetters.list().then(listed.open);
    const { conduit, nexus } = await startBus([failing()], { ...store.bus(), onDeadLetter });
    await conduit.send(new Ping(4));
    expect(numbersOf(await listed.opened)).toEqual([4]);
  });

  test('two buses that replay at once replay each letter once, from attempt 1', async () => {
    await leaveLetters(250);
    const got: string[] = [];
    const start = () =>
      startBus([subject(({ n }, { attempt }) => got.push(`${n}/${attempt}`))], store.bus());
    const buses = [await start(), await start()];
    const counts = await Promise.all(buses.map(({ nexus }) => nexus.deadLetters.replay()));
    await buses[0]!.nexus.idle();
    expect(counts[0]! + counts[1]!).toBe(250);
    expect(got.sort()).toEqual(
      range(250)
        .map((n) => `${n}/1`)
        .sort(),
    );
  });

  test('a replay goes to the one flow, and takes nothing if the choice throws', async () => {
    const other = jest.fn();
    const { conduit, nexus, letters } = await startBus(
      [failing(), subject(other, { name: 'other' })],
      store.bus(),
    );
    await conduit.sendAll([new Ping(0), new Ping(1)]);
    await nexus.idle();
    const choose = jest.fn().mockReturnValueOnce(true);
    choose.mockImplementation(() => JSON.parse('{'));
    await expect(nexus.deadLetters.replay(choose)).rejects.toThrow(SyntaxError);
    expect(await nexus.deadLetters.replay(({ pulse }) => (pulse as Ping).n === 1)).toBe(1);
    await nexus.idle();
    expect(numbersOf(letters)).toEqual([0, 1, 1]);
    expect(other).toHaveBeenCalledTimes(2);
  });

  test('the store keeps maxDeadLetters, list gives deadLetterCapacity, and replay reaches all', async () => {
    // BullMQ orders letters by the millisecond, then by id as text, so the ids keep to one digit.
    await leaveLetters(8, failing(), store.bus({ maxDeadLetters: 5 }));
    const got: number[] = [];
    const { nexus } = await startBus([subject(({ n }) => got.push(n))], {
      ...store.bus(),
      deadLetterCapacity: 2,
    });
    expect(numbersOf(await nexus.deadLetters.list())).toEqual([6, 7]);
    expect(await nexus.deadLetters.replay()).toBe(5);
    await nexus.idle();
    expect(got.sort()).toEqual([3, 4, 5, 6, 7]);
  });

  describe('a stored pulse that cannot be read', () => {
    const good = version1.json;
    const plant = async (text: string) => {
      // A transport may make the flow's queue as it starts.
      await (await startBus([subject()], store.bus({ consume: false }))).nexus.stop();
      await store.plant('subject', text);
    };
    const sampleFlow = (handle: (pulse: Sample) => unknown) =>
      flowOf(Sample, handle, { durable: true, name: 'subject', retry: { attempts: 3 } });

    test.each([
      ['not JSON', 'malformed'],
      ['null', '"version" is undefined'],
      ['{"orderId":7}', '"version" is undefined'],
      [JSON.stringify({ ...good, version: 3 }), 'format version 3'],
      [JSON.stringify({ ...good, id: 7 }), '"id" is 7'],
      [JSON.stringify({ ...good, fields: [] }), '"fields"'],
      [JSON.stringify({ ...good, fields: 'AAAA' }), 'malformed'],
      [JSON.stringify({ ...good, type: 'constructor' }), "No pulse class called 'constructor'"],
    ])('is kept as it was, with the reason, and holds up no other (%#)', async (text, reason) => {
      await plant(text);
      await plant(JSON.stringify(good));
      const handle = jest.fn();
      const { nexus, letters } = await startBus([sampleFlow(handle)], store.bus());
      await nexus.idle();
      const error = { message: expect.stringContaining(reason) };
      const letter = { flow: 'subject', attempts: 0, pulse: { storedText: text }, error };
      expect(letters).toMatchObject([letter]);
      expect(await nexus.deadLetters.list()).toMatchObject([letter]);
      expect(handle).toHaveBeenCalledTimes(1);
      expect(nexus.stats().flows.subject).toMatchObject({ handled: 1, deadLettered: 1 });
    });

    test('for its unknown class can be replayed after a deploy', async () => {
      await plant(JSON.stringify(good));
      const old = await startBus([subject()], store.bus());
      await old.nexus.idle();
      const [letter] = await old.nexus.deadLetters.list();
      expect(letter!.pulse).toBeInstanceOf(UnreadablePulse);
      expect(letter).toMatchObject({
        pulse: { storedType: 'sample', pulseId: good.id, pulseTime: good.time },
        error: { code: 'UNKNOWN_PULSE_TYPE' },
      });
      await old.nexus.stop();

      const got = gate<Sample>();
      const { nexus } = await startBus([sampleFlow(got.open)], store.bus());
      expect(await nexus.deadLetters.replay(({ pulse }) => pulse instanceof Sample)).toBe(1);
      expect(await got.opened).toEqual(new Sample(good.fields));
    });

    test('by its flow, though another flow knows its class, is not handled', async () => {
      await plant(JSON.stringify({ ...good, type: 'Pong' }));
      const handle = jest.fn();
      const { nexus, letters } = await startBus(
        [subject(handle), flowOf(Pong, handle)],
        store.bus(),
      );
      await nexus.idle();
      expect(letters).toMatchObject([{ error: { code: 'UNKNOWN_PULSE_TYPE' } }]);
      expect(handle).not.toHaveBeenCalled();
    });
  });
}
