import { inspect } from 'node:util';
import { Query } from 'pulsebus';
import { gate, range, stateOf } from '../support/async';
import { failureOf, flowOf, makeBus, Ping, Pong, startBus } from '../support/bus';
import { Sample, samples } from './fixtures/samples';
import { subject, until, type Store } from './store';

export function deliversDurably(store: Store) {
  const DAY = 86_400_000;

  async function recording(...args: Parameters<typeof store.bus>) {
    const got: number[] = [];
    return { got, ...(await startBus([subject(({ n }) => got.push(n))], store.bus(...args))) };
  }

  describe('send', () => {
    test('gives each durable flow a copy, and flows in memory the pulse, once the store has it', async () => {
      const got: Record<string, Ping> = {};
      let stored: number | undefined;
      const { conduit, nexus } = await startBus(
        [
          subject((ping) => (got.a = ping), { name: 'a' }),
          subject((ping) => (got.b = ping), { name: 'b' }),
          flowOf(Ping, async (ping) => {
            got.memory = ping;
            stored = await store.countWaiting('b');
          }),
        ],
        store.bus(),
      );
      nexus.pause('b');
      const ping = new Ping(1);
      await conduit.sendAndWait(ping);
      expect(stored).toBe(1);
      nexus.resume('b');
      await nexus.idle();
      expect(got).toEqual({ a: ping, b: ping, memory: ping });
      expect([got.a === ping, got.memory === ping]).toEqual([false, true]);
    });

    test('carries what JSON cannot, as it was at the call', async () => {
      const got = gate<Sample>();
      const flow = flowOf(Sample, got.open, { durable: true, name: 'subject' });
      const { conduit } = await startBus([flow], store.bus());
      const pulse = new Sample(samples.cloned);
      const sent = conduit.send(pulse);
      Object.assign(pulse, { text: 'changed' });
      await sent;
      expect(inspect(await got.opened, { depth: null })).toBe(
        inspect(new Sample(samples.cloned), { depth: null }),
      );
    });

    test('of the same pulse duplicates nothing, even once it is handled', async () => {
      const { conduit, nexus, got } = await recording();
      const ping = new Ping(1);
      await Promise.all([conduit.send(ping), conduit.send(ping)]);
      await nexus.idle();
      await conduit.sendAll([ping, new Ping(1)]);
      await nexus.idle();
      expect(got).toEqual([1, 1]);
    });

    test('before start is stored at start', async () => {
      const got: number[] = [];
      const { conduit, nexus } = makeBus([subject(({ n }) => got.push(n))], store.bus());
      await conduit.send(new Ping(1));
      await nexus.start();
      await nexus.idle();
      expect(got).toEqual([1]);
    });

    class Unnamed extends Sample {}
    test.each([
      ['PULSE_TOO_LARGE', 'maxPulseBytes of 1000', new Sample({ text: 'é'.repeat(500) })],
      ['NOT_CLONEABLE', 'sample', new Sample({ callback() {} })],
      ['UNKNOWN_PULSE_TYPE', '"pulses" option', new Unnamed()],
    ])('is refused with %s, and no flow gets the pulse', async (code, text, pulse) => {
      const handle = jest.fn();
      const { conduit, nexus } = await startBus(
        [flowOf(Sample, handle, { durable: true, name: 'subject' }), flowOf(Sample, handle)],
        store.bus({ maxPulseBytes: 1000 }),
      );
      const message = expect.stringContaining(text);
      expect(await failureOf(conduit.send(pulse))).toMatchObject({ code, message });
      await conduit.send(new Sample({ text: 'e'.repeat(500) }));
      await nexus.idle();
      expect(handle).toHaveBeenCalledTimes(2);
      expect(nexus.stats().sent).toBe(1);
    });

    test('a subclass that "pulses" names arrives as itself', async () => {
      const got = gate<Sample>();
      const flow = flowOf(Sample, got.open, { durable: true, name: 'subject' });
      const { conduit } = await startBus([flow], { ...store.bus(), pulses: [Unnamed] });
      await conduit.send(new Unnamed());
      expect(await got.opened).toBeInstanceOf(Unnamed);
    });

    test('with a delay of ten years is kept, and holds up neither idle nor a short delay', async () => {
      const { conduit, nexus, got } = await recording();
      await conduit.send(new Ping(1), { delayMs: 3650 * DAY });
      await conduit.send(new Ping(2), { delayMs: 50 });
      await until(() => got.length > 0);
      await nexus.idle();
      expect([got, await store.countWaiting('subject')]).toEqual([[2], 1]);
      expect(nexus.health().flows.subject!.oldestWaitingMs).toBe(0);
    });

    test('gives each of the sends of one turn its own answer, and keeps their order', async () => {
      const got: number[] = [];
      const flow = flowOf(Sample, (pulse) => got.push((pulse as any).n), {
        durable: true,
        name: 'subject',
      });
      const { conduit, nexus } = await startBus([flow], store.bus({ maxPulseBytes: 1000 }));
      const isLarge = (n: number) => n % 7 === 3;
      const sends = range(300).map((n) =>
        conduit.send(new Sample({ n, text: 'x'.repeat(isLarge(n) ? 1000 : 1) })),
      );
      const results = await Promise.allSettled(sends);
      expect(results.map(({ status }) => status === 'rejected')).toEqual(range(300).map(isLarge));
      await nexus.idle();
      expect(got).toEqual(range(300).filter((n) => !isLarge(n)));
    });

    test('trySend and ask are refused by name', async () => {
      class Count extends Query<number> {}
      const count = flowOf(Count, () => 1, { durable: true, name: 'count' });
      const { conduit } = await startBus([count], store.bus());
      expect(() => conduit.trySend(new Count())).toThrow('cannot honour "trySend"');
      await expect(conduit.ask(new Count())).rejects.toThrow('cannot honour "ask"');
    });

    test('takes any finite priority, and keeps the order within one', async () => {
      const { conduit, nexus, got } = await recording();
      const priorities = [Number.MAX_VALUE, 3e6, 2e6, 1, 0.5, 0, 0, -0.001, -1, -1e12];
      nexus.pause('subject');
      for (const n of [9, 3, 5, 0, 7, 6, 2, 8, 1, 4])
        await conduit.send(new Ping(n), { priority: priorities[n] });
      nexus.resume('subject');
      await nexus.idle();
      expect(got).toEqual(range(10));
    });
  });

  describe('several buses', () => {
    test('share the work, and may share one transport, which outlives the first to stop', async () => {
      const options = store.bus();
      const both = gate();
      const got: string[] = [];
      const start = (name: string) =>
        startBus([subject(() => (got.push(name) === 2 ? both.open() : both.opened))], options);
      const [a, b] = [await start('a'), await start('b')];
      await a.conduit.sendAll([new Ping(), new Ping()]);
      await a.nexus.idle();
      await a.nexus.stop();
      await b.conduit.send(new Ping());
      await b.nexus.idle();
      expect(got.sort()).toEqual(['a', 'b', 'b']);
    });

    test('one that only sends handles nothing, and its idle waits for the others', async () => {
      const sender = await recording({ consume: false });
      sender.nexus.resume('subject');
      await sender.conduit.sendAll([new Ping(1), new Ping(2)]);
      const idle = sender.nexus.idle();
      expect(await sender.nexus.deadLetters.list()).toEqual([]);
      expect(await stateOf(idle)).toBe('pending');
      expect(sender.nexus.stats().flows.subject).toMatchObject({ queued: 2 });
      const consumer = await recording();
      await idle;
      expect([sender.got, consumer.got]).toEqual([[], [1, 2]]);
      expect(sender.nexus.stats().flows.subject).toMatchObject({ queued: 0, handled: 0 });
    });

    test('stats follow the backlog that another one makes', async () => {
      const [a, b] = [await recording({ consume: false }), await recording({ consume: false })];
      await a.conduit.sendAll([new Ping(), new Ping()]);
      await a.conduit.send(new Ping(), { delayMs: DAY });
      await until(() => b.nexus.stats().flows.subject!.queued === 2);
      expect(a.nexus.stats().flows.subject!.queued).toBe(2);
    });

    test('idle waits for a retry that another one left in the store, until stop', async () => {
      const fail = () => Promise.reject(new Error('no'));
      const retry = { attempts: 2, delayMs: DAY, maxDelayMs: DAY };
      const first = await startBus([subject(fail, { retry })], store.bus());
      await first.conduit.send(new Ping());
      await until(() => first.nexus.stats().flows.subject!.retried === 1);
      await first.nexus.stop();

      const { nexus } = await recording();
      const idle = nexus.idle();
      await nexus.deadLetters.list();
      expect(await stateOf(idle)).toBe('pending');
      expect(nexus.stats().flows.subject).toMatchObject({ queued: 1 });
      await nexus.stop();
      await idle;
    });
  });

  describe('pause', () => {
    test('holds at once, though a fetch is under way, and in this process alone', async () => {
      const paused = await recording();
      await paused.conduit.send(new Ping(0));
      await paused.nexus.idle();
      paused.nexus.pause('subject');
      await paused.conduit.sendAll([1, 2, 3].map((n) => new Ping(n)));
      const other = await recording();
      await other.nexus.idle();
      expect([paused.got, other.got.sort()]).toEqual([[0], [1, 2, 3]]);
    });

    test('and resume, again and again, lose nothing and count no attempt', async () => {
      const attempts: number[] = [];
      let isPaused = false;
      const handle = (_: Ping, { attempt }: { attempt: number }) => {
        attempts.push(isPaused ? NaN : attempt);
        nexus.pause('subject');
        isPaused = true;
        setImmediate(() => {
          isPaused = false;
          nexus.resume('subject');
        });
      };
      const { conduit, nexus } = await startBus([subject(handle, { concurrency: 4 })], store.bus());
      await Promise.all(range(100).map((n) => conduit.send(new Ping(n))));
      await nexus.idle();
      expect(attempts).toEqual(range(100).map(() => 1));
    });
  });

  test('the deadline of stop gives the running pulse back, and counts no attempt', async () => {
    const began = gate<AbortSignal>();
    const hang = subject((_, { signal }) => new Promise(() => began.open(signal)));
    const first = await startBus([hang], store.bus());
    await first.conduit.sendAll([new Ping(1), new Ping(2)]);
    const signal = await began.opened;
    expect(await first.nexus.stop({ timeoutMs: 0 })).toEqual({ undelivered: [] });
    expect([signal.aborted, first.letters]).toEqual([true, []]);
    expect(await store.countWaiting('subject')).toBe(2);

    const got: number[][] = [];
    const record = subject(({ n }, { attempt }) => got.push([n, attempt]));
    await (await startBus([record], store.bus())).nexus.idle();
    expect(got).toEqual([
      [1, 1],
      [2, 1],
    ]);
  });

  test('a follow-up that is sent while the bus stops is stored', async () => {
    const [began, go] = [gate(), gate()];
    const relay = flowOf(Pong, async (_, { send }) => {
      began.open();
      await go.opened;
      await send(new Ping());
    });
    const { conduit, nexus } = await startBus([relay, subject()], store.bus());
    await conduit.send(new Pong());
    await began.opened;
    const stopped = nexus.stop();
    go.open();
    expect(await stopped).toEqual({ undelivered: [] });
    expect(await store.countWaiting('subject')).toBe(1);
  });

  test('flows of any name get a queue of their own', async () => {
    const names = ['a:b', 'a b', '{a}b', 'a%003ab', 'a', 'a:wait', 'é*', '\ud800', '__proto__'];
    const got: string[] = [];
    const flows = names.map((name) => subject(() => got.push(name), { name }));
    const { conduit, nexus } = await startBus(flows, store.bus());
    await conduit.send(new Ping());
    await nexus.idle();
    expect(got.sort()).toEqual(names.toSorted());
  });
}
