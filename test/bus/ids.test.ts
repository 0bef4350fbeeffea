import { Pulse, pulse, type Middleware } from 'pulsebus';
import { memoryTransport, RecordingConduit } from 'pulsebus/testing';
import { z } from 'zod';
import { failureOf, flowOf, Ping, Pong, startBus } from '../support/bus';

describe('an id', () => {
  test('has a durable flow take one pulse of each type, and a flow in memory take all', async () => {
    const ids = { pings: [] as string[], pongs: [] as string[], inMemory: [] as string[] };
    const { conduit, nexus } = await startBus(
      [
        flowOf(Ping, ({ pulseId }) => ids.pings.push(pulseId), { name: 'pings', durable: true }),
        flowOf(Pong, ({ pulseId }) => ids.pongs.push(pulseId), { name: 'pongs', durable: true }),
        flowOf(Ping, ({ pulseId }) => ids.inMemory.push(pulseId)),
      ],
      { transport: memoryTransport() },
    );
    const id = 'evt "1" \0 \ud800';
    for (const one of [new Ping(), new Ping(), new Pong()]) await conduit.send(one, { id });
    await nexus.idle();
    expect(ids).toEqual({ pings: [id], pongs: [id], inMemory: [id, id] });
    expect(nexus.health().duplicates).toBe(1);
  });

  test.each([{ id: 'evt-1' }, {}])(
    'makes a flow that sends its own pulse again a duplicate, with a warning: %j',
    async (options) => {
      let runs = 0;
      const { conduit, nexus, lines } = await startBus(
        [flowOf(Ping, (ping, { send }) => (runs++, send(ping)), { name: 'again', durable: true })],
        { transport: memoryTransport() },
      );
      await conduit.send(new Ping(), options);
      await nexus.idle();
      expect(runs).toBe(1);
      expect(lines.filter(({ msg }) => msg.includes('RetryLater'))).toHaveLength(1);
    },
  );

  test('is refused if it is no short text, is given to sendAll, or would rename a sent pulse', async () => {
    const { conduit, letters } = await startBus([
      flowOf(Pong, (pong, { send }) => send(pong, { id: 'other' })),
    ]);
    const refusalOf = async (sending: Promise<unknown>) => (await failureOf(sending)).message;
    for (const id of ['', 'x'.repeat(257), 7 as never])
      expect(await refusalOf(conduit.send(new Ping(), { id }))).toContain('"id" takes a string');
    expect(await refusalOf(conduit.sendAll([new Ping()], { id: 'a' }))).toContain('one pulse');

    const ping = new Ping();
    await conduit.send(ping, { id: 'a' });
    await conduit.send(ping, { id: 'a' });
    expect(await refusalOf(conduit.send(ping, { id: 'b' }))).toContain('Make a new pulse');
    expect(ping.pulseId).toBe('a');
    expect(await refusalOf(conduit.sendAndWait(new Pong()))).toContain('Make a new pulse');
    expect(letters[0]!.pulse.pulseId).not.toBe('other');
  });

  test('is set by a RecordingConduit too', async () => {
    const conduit = new RecordingConduit();
    await conduit.send(new Ping(), { id: 'a', tag: 'order-1' });
    expect(conduit.calls).toMatchObject([{ pulse: { pulseId: 'a' }, options: { tag: 'order-1' } }]);
  });
});

test.each([false, true])(
  'a pulse that middleware replaces has the id of the sent one in each attempt (durable: %s)',
  async (durable) => {
    const seen: object[] = [];
    const double: Middleware = (ping, _, next) => next(new Ping((ping as Ping).n * 2));
    const handle = ({ n, pulseId, pulseTime }: Ping) => {
      if (seen.push({ n, pulseId, pulseTime }) === 1) throw new Error('Again');
    };
    const { conduit, nexus } = await startBus(
      [flowOf(Ping, handle, { name: 'charge', durable, retry: { attempts: 2, delayMs: 1 } })],
      { middleware: [double], transport: memoryTransport() },
    );
    const sent = new Ping(2);
    await conduit.send(sent);
    await nexus.idle();
    const expected = { n: 4, pulseId: sent.pulseId, pulseTime: sent.pulseTime };
    expect(seen).toEqual([expected, expected]);
  },
);

test('a stored pulse that middleware passes on is not checked against its schema again', async () => {
  @pulse({ schema: z.object({ amount: z.string().transform(Number) }) })
  class Paid extends Pulse {
    amount: unknown = '12';
  }
  const amounts: unknown[] = [];
  const { conduit, nexus } = await startBus(
    [flowOf(Paid, ({ amount }) => amounts.push(amount), { name: 'paid', durable: true })],
    { middleware: [(_, __, next) => next()], transport: memoryTransport() },
  );
  await conduit.send(new Paid());
  await nexus.idle();
  expect(amounts).toEqual([12]);
});
