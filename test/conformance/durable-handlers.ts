import { RetryLater, type FlowContext } from 'pulsebus';
import { gate, range } from '../support/async';
import { flowOf, Ping, Pong, startBus } from '../support/bus';
import { subject, until, type Store } from './store';

const HOUR = 3_600_000;

/** Ids, later tries and fair shares. */
export function servesHandlers(store: Store) {
  test('takes one pulse of a type and id, in any process, and counts the rest', async () => {
    const got: string[] = [];
    const start = () =>
      startBus(
        [
          subject(({ pulseId }) => got.push(`ping ${pulseId}`)),
          flowOf(Pong, ({ pulseId }) => got.push(`pong ${pulseId}`), {
            name: 'pongs',
            durable: true,
          }),
        ],
        store.bus(),
      );
    const [a, b] = [await start(), await start()];
    const id = 'evt:\0é';
    await a.conduit.send(new Ping(), { id });
    await b.conduit.send(new Ping(), { id });
    await b.conduit.send(new Pong(), { id });
    await a.nexus.idle();
    expect(got.sort()).toEqual([`ping ${id}`, `pong ${id}`]);
    expect({ a: a.nexus.health().duplicates, b: b.nexus.health().duplicates }).toEqual({
      a: 0,
      b: 1,
    });
  });

  test('tells a flow that sends its own pulse again of RetryLater', async () => {
    const { conduit, nexus, lines } = await startBus(
      [subject((ping, { send }) => send(ping, { delayMs: 1 }))],
      store.bus(),
    );
    await conduit.send(new Ping());
    await nexus.idle();
    expect(lines).toMatchObject([
      { flow: 'subject', msg: expect.stringMatching(/duplicate.*RetryLater/) },
    ]);
  });

  test('RetryLater uses no attempt, is counted across processes, and holds up neither idle nor others', async () => {
    const runs: object[] = [];
    const handle = ({ n }: Ping, { attempt, postponed }: FlowContext) => {
      runs.push({ n, attempt, postponed });
      if (n === 0 && postponed! < 2) throw new RetryLater(postponed ? HOUR : 1);
    };
    const { conduit, nexus, letters } = await startBus([subject(handle)], store.bus());
    await conduit.send(new Ping(0));
    await until(() => runs.length === 2);
    await conduit.send(new Ping(1));
    await nexus.idle();
    expect(runs).toEqual([
      { n: 0, attempt: 1, postponed: 0 },
      { n: 0, attempt: 1, postponed: 1 },
      { n: 1, attempt: 1, postponed: 0 },
    ]);
    expect({ letters, waiting: await store.countWaiting('subject') }).toEqual({
      letters: [],
      waiting: 1,
    });
  });

  test('a dead letter keeps its causes', async () => {
    const error = new Error('outer', {
      cause: new AggregateError([new RangeError('a'), 'b'], 'all'),
    });
    const { conduit, nexus } = await startBus([subject(() => Promise.reject(error))], store.bus());
    await conduit.send(new Ping());
    await nexus.idle();
    const { cause } = (await nexus.deadLetters.list())[0]!.error as any;
    expect(cause.errors).toMatchObject([{ name: 'RangeError', message: 'a' }, 'b']);
  });

  describe.each([true, false])('a rate limit (shared: %s)', (shared) => {
    test.each([undefined, () => 'key'])(
      'holds for all processes, or for each (key: %p)',
      async (key) => {
        let begun = 0;
        const rateLimit = { limit: 4, perMs: HOUR, shared, key };
        const start = () =>
          startBus([subject(() => begun++, { rateLimit, concurrency: 3 })], store.bus());
        for (let life = 0; life < 3; life++) {
          const { conduit, nexus } = await start();
          const before = begun;
          await conduit.sendAll(range(6).map((n) => new Ping(n)));
          await until(() => begun >= (shared ? 4 : before + 4));
          await nexus.deadLetters.list();
          await nexus.stop();
        }
        expect(begun).toBe(shared ? 4 : 12);
        expect(await store.countWaiting('subject')).toBe(18 - begun);
      },
    );

    test('by key lets no key hold up another, and in the end runs all', async () => {
      const begun: { n: number; at: number }[] = [];
      const other = gate<number>();
      const handle = ({ n }: Ping) =>
        n < 0 ? other.open(begun.length) : begun.push({ n, at: performance.now() });
      const start = (perMs: number) =>
        startBus(
          [
            subject(handle, {
              rateLimit: { limit: 3, perMs, shared, key: ({ n }) => Math.sign(n + 0.5) },
            }),
          ],
          store.bus(),
        );
      const quick = await start(60);
      const sentAt = performance.now();
      await quick.conduit.sendAll(range(10).map((n) => new Ping(n)));
      await quick.nexus.idle();
      expect(begun.map(({ n }) => n).sort()).toEqual(range(10));
      expect(begun.filter(({ at }, index) => at < sentAt + Math.floor(index / 3) * 60 - 2)).toEqual(
        [],
      );
      await quick.nexus.stop();

      const { conduit } = await start(HOUR);
      await Promise.all([...range(200), -1].map((n) => conduit.send(new Ping(n))));
      expect(await other.opened).toBeLessThanOrEqual(13);
    });
  });

  test('a new pulse does not wait out the time of a backlog that another process has cancelled', async () => {
    const [second, fresh] = [gate(), gate()];
    let begun = 0;
    const handle = ({ n }: Ping) => (n < 0 ? fresh.open() : ++begun === 2 && second.open());
    const rateLimit = { limit: 1, perMs: 700, key: () => 'tenant' };
    const { conduit } = await startBus([subject(handle, { rateLimit })], store.bus());
    const operator = await startBus([], store.bus());
    await conduit.sendAll(range(200).map((n) => new Ping(n)));
    await second.opened;
    expect(await operator.nexus.pending.cancel({ flow: 'subject' })).toBeGreaterThan(150);
    await conduit.send(new Ping(-1));
    await fresh.opened;
    expect(begun).toBeLessThan(50);
  });
}
