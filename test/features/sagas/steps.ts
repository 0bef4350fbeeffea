import { RetryLater } from 'pulsebus';
import type { Store } from '../../conformance/store';
import { gate, range } from '../../support/async';
import { failureOf, startBus } from '../../support/bus';
import { Begin, BeginAgain, Command, fail, HOUR, Next, Note, Optional } from './support';
import { startScripted, until, type Script, type Setting } from './support';

/** The rules for the steps, the timers and the state of a saga. */
export function runsSteps(store: Pick<Store, 'bus'>) {
  const start = (setting?: Setting) => startScripted(store.bus(), setting);

  describe('the steps of one key run one at a time', () => {
    test('in order, across two processes, and two starts make one instance', async () => {
      const starts: boolean[] = [];
      const script: Script = { begin: (saga) => starts.push(saga.isNew) };
      const buses = [await start({ script }), await start({ script })];
      await Promise.all(buses.map(({ conduit }) => conduit.send(new Begin(7, 'begin'))));
      const words = range(20).map(String);
      for (const word of words) await buses[+word % 2]!.conduit.send(new Next('7', word));
      await buses[0]!.nexus.idle();

      expect(starts).toEqual([true, false]);
      expect(await buses[1]!.log(7)).toEqual(['begin', 'begin', ...words]);
    });

    test('and a pulse with no key is a dead letter that holds up nothing', async () => {
      const bus = await start();
      await bus.run(new Begin(undefined as never), new Begin({} as never), new Begin('a', 'one'));

      expect(bus.letters.map(({ error }) => (error as any).code)).toEqual([
        'INVALID_PULSE',
        'INVALID_PULSE',
      ]);
      expect(await bus.nexus.sagas.count()).toBe(1);
    });

    test('also when another service publishes the key as a number', async () => {
      const held = gate();
      const script: Script = { slow: () => held.opened };
      const bus = await start({ script, saga: { subscribe: true } });
      const other = await startBus([], { ...store.bus(), publishes: [Next] });
      await bus.run(new Begin(7, 'begin'));
      await bus.conduit.send(new Next('7', 'slow'));
      await other.conduit.send(new Next(7, 'published'));
      await until(async () => (await bus.nexus.pending.count({ state: 'running' })) === 1);
      held.open();
      await bus.nexus.idle();

      expect(await bus.log(7)).toEqual(['begin', 'slow', 'published']);
    });
  });

  describe.each([false, true])('a step commits whole (transactional: %s)', (transactional) => {
    test('or not at all, with what it sends through a Conduit', async () => {
      const script: Script = {
        async begin(saga) {
          const word = `attempt ${saga.attempt}`;
          saga.send(new Command('a', word));
          saga.send(new Note('a', word));
          await bus.conduit.send(new Command('a', `injected ${word}`));
          await bus.conduit.send(new Note('a', `injected ${word}`));
          saga.setTimer(saga.attempt === 1 ? 'failed' : 'ring', HOUR);
          transactions.push(saga.transaction !== undefined);
          if (saga.attempt === 1) fail();
        },
      };
      const transactions: boolean[] = [];
      const retry = { attempts: 2, delayMs: 1 };
      const bus = await start({ script, saga: { retry, transactional } });
      await bus.run(new Begin('a', 'begin'));

      const sent = ['attempt 2', 'injected attempt 2'];
      expect({ done: bus.done.sort(), notes: bus.notes }).toEqual({ done: sent, notes: sent });
      expect(await bus.get()).toMatchObject({ status: 'running', state: { log: ['begin'] } });
      expect(Object.keys((await bus.get())!.timers)).toEqual(['ring']);
      expect(await bus.nexus.pending.count({ state: 'delayed' })).toBe(1);
      expect(transactions).toEqual([transactional, transactional]);
    });
  });

  describe('a step leaves nothing behind', () => {
    test('if its pulse is cancelled as it runs', async () => {
      const [begun, held] = [gate(), gate()];
      const script: Script = {
        slow: (saga) => (saga.send(new Note('a', 'no')), begun.open(), held.opened),
      };
      const bus = await start({ script });
      await bus.run(new Begin('a', 'begin'));
      await bus.conduit.send(new Next('a', 'slow'), { tag: 'slow' });
      await begun.opened;
      await bus.nexus.pending.cancel({ tag: 'slow' });
      held.open();
      await bus.run(new Next('a', 'after'));

      expect({ log: await bus.log(), notes: bus.notes }).toEqual({
        log: ['begin', 'after'],
        notes: [],
      });
    });

    test('if it times out, and what it sends later is refused', async () => {
      const late = gate<unknown>();
      const script: Script = {
        async begin(saga) {
          if (saga.attempt > 1) return;
          await until(() => saga.signal.aborted);
          late.open(await failureOf(bus.conduit.send(new Command('a', 'late'))));
        },
      };
      const bus = await start({
        script,
        saga: { timeoutMs: 20, retry: { attempts: 50, delayMs: 1 } },
      });
      await bus.run(new Begin('a', 'begin'));

      expect(await late.opened).toMatchObject({ code: 'INVALID_TRANSACTION' });
      expect({ log: await bus.log(), done: bus.done }).toEqual({ log: ['begin'], done: [] });
    });

    test('if it asks to run later, and its key waits', async () => {
      let runs = 0;
      const script: Script = {
        begin(saga) {
          saga.send(new Command('a', `run ${++runs}`));
          if (runs === 1) throw new RetryLater(20);
        },
      };
      const bus = await start({ script });
      await bus.run(new Begin('a', 'begin'), new Next('a', 'next'));
      await until(async () => (await bus.log())?.length === 2 && bus.done.length > 0);

      expect({ log: await bus.log(), done: bus.done }).toEqual({
        log: ['begin', 'next'],
        done: ['run 2'],
      });
    });
  });

  describe('a pulse that comes before the start', () => {
    test('runs straight after it, and one that was sent with a delay stays delayed', async () => {
      const bus = await start();
      await bus.conduit.send(new Next('a', 'delayed'), { delayMs: HOUR });
      await bus.run(new Next('a', 'early 1'), new Next('a', 'early 2'));
      expect({ instance: await bus.get(), count: await bus.nexus.sagas.count() }).toEqual({
        count: 0,
      });

      bus.nexus.pause('subject');
      await bus.conduit.send(new Begin('a', 'begin'));
      await bus.conduit.send(new Next('a', 'later'));
      bus.nexus.resume('subject');
      await bus.nexus.idle();
      expect(await bus.log()).toEqual(['begin', 'early 1', 'early 2', 'later']);
    });

    test('is a dead letter after holdEarlyMs, which can be replayed', async () => {
      const bus = await start({ saga: { holdEarlyMs: 20 } });
      await bus.run(new Next('a', 'early'));
      await until(() => bus.letters.length > 0);
      expect(bus.letters[0]!.error).toMatchObject({ code: 'NO_SAGA' });

      await bus.run(new Begin('a', 'begin'));
      await bus.nexus.deadLetters.replay();
      await bus.nexus.idle();
      expect(await bus.log()).toEqual(['begin', 'early']);
    });

    test('keeps its place behind a start that is stuck for longer than holdEarlyMs', async () => {
      let isBroken = true;
      const script: Script = { begin: () => isBroken && fail() };
      const bus = await start({ script, saga: { holdEarlyMs: HOUR } });
      await bus.run(new Next('a', 'early'));
      await bus.run(new Begin('a', 'begin'), new Next('a', 'later'));
      // This ends the hold, as the hour would.
      await bus.nexus.pending.runNow({ flow: 'subject' });
      isBroken = false;
      await bus.nexus.deadLetters.replay();
      await bus.nexus.idle();

      expect(await bus.log()).toEqual(['begin', 'early', 'later']);
    });

    test("is only counted with ifMissing: 'ignore'", async () => {
      const bus = await start();
      await bus.run(new Optional('a', 'no'), new Begin('a', 'begin'), new Optional('a', 'yes'));

      expect(await bus.log()).toEqual(['begin', 'yes']);
      expect(bus.nexus.health().sagas).toEqual({ subject: { stuck: 0, late: 0, missing: 1 } });
    });
  });

  describe('an instance that has ended', () => {
    test('counts, logs and ignores its late pulses', async () => {
      const bus = await start({ script: { end: (saga) => saga.end() } });
      await bus.run(new Begin('a', 'end'), new Next('a', 'late'), new Begin('a', 'late'));

      expect(await bus.get()).toMatchObject({ status: 'ended', state: { log: ['end'] } });
      expect(bus.nexus.health().sagas!.subject!.late).toBe(2);
      expect(bus.lines.filter(({ sagaKey }) => sagaKey === 'a')).toHaveLength(2);
    });

    test('is forgotten after keepEndedMs', async () => {
      const bus = await start({ script: { end: (saga) => saga.end() }, saga: { keepEndedMs: 20 } });
      await bus.run(new Begin('a', 'end'));
      await until(async () => !(await bus.get()));
      await bus.run(new Begin('a', 'anew'));

      expect(await bus.log()).toEqual(['anew']);
    });

    test('can be restarted, and no old timer or failure reaches the new one', async () => {
      const held = gate();
      const script: Script = {
        first(saga) {
          saga.send(new Command('a'), { onFailure: 'failed' });
          saga.setTimer('ring', HOUR);
        },
        end: (saga) => saga.end(),
      };
      const bus = await start({ script, work: () => held.opened.then(() => fail()) });
      for (const pulse of [
        new Begin('a', 'first'),
        new Next('a', 'end'),
        new BeginAgain('a', 'second'),
      ])
        await bus.conduit.send(pulse);
      await until(async () => (await bus.log())?.[0] === 'second');
      held.open();
      await bus.nexus.idle();

      expect(bus.letters).toHaveLength(1);
      expect(await bus.get()).toMatchObject({ status: 'running', state: { log: ['second'] } });
      expect(await bus.nexus.pending.count({})).toBe(0);
    });
  });

  describe('a timer', () => {
    test('fires once, in the chain that set it', async () => {
      const seen: object[] = [];
      const script: Script = {
        begin: (saga) => saga.setTimer('ring', 20),
        ring: ({ correlationId, headers }) => seen.push({ correlationId, headers }),
      };
      const bus = await start({ script });
      const sent = { correlationId: 'request', headers: { tenant: 'acme' } };
      await bus.conduit.send(new Begin('a', 'begin'), sent);
      await until(async () => (await bus.log())?.length === 2);

      expect({ seen, timers: (await bus.get())!.timers }).toEqual({ seen: [sent], timers: {} });
    });

    test.each<[string, Script[string], number]>([
      ['cleared', (saga) => saga.clearTimer('ring'), 0],
      ['replaced', (saga) => saga.setTimer('ring', HOUR), 1],
      ['ended', (saga) => saga.end(), 0],
    ])('never fires once it is %s, though it is due already', async (_, change, left) => {
      const queued = gate();
      const script: Script = { begin: (saga) => (saga.setTimer('ring', 0), queued.opened), change };
      const bus = await start({ script });
      await bus.conduit.send(new Begin('a', 'begin'));
      await bus.conduit.send(new Next('a', 'change'));
      queued.open();
      await bus.nexus.idle();

      expect(await bus.log()).toEqual(['begin', 'change']);
      expect(await bus.nexus.pending.count({})).toBe(left);
    });
  });

  describe('state', () => {
    const upgrade = { 1: (state: object) => ({ ...state, since: new Date(0) }) };

    test('of an older version is upgraded, and that of a newer one is left to newer code', async () => {
      const old = await start();
      await old.run(new Begin('a', 'old'));
      old.nexus.pause('subject');
      const newer = await start({ saga: { version: 2, upgrade } });
      await newer.run(new Next('a', 'new'));
      await newer.nexus.stop();

      old.nexus.resume('subject');
      await old.conduit.send(new Next('a', 'left'));
      await until(() => old.nexus.health().problems.some((one) => one.includes('newer version')));
      const again = await start({ saga: { version: 2, upgrade } });
      await again.nexus.idle();

      expect((await again.get())!.state).toEqual({
        log: ['old', 'new', 'left'],
        since: new Date(0),
      });
      expect(old.letters).toEqual([]);
    });

    test('has the codecs and the size limit of a pulse', async () => {
      class Money {
        constructor(readonly cents: bigint) {}
      }
      const codecs = [
        {
          name: 'money',
          type: Money,
          encode: ({ cents }: Money) => String(cents),
          decode: (text: string) => new Money(BigInt(text)),
        },
      ];
      const script: Script = {
        begin: (saga) => (saga.state.total = new Money(5n)),
        grow: (saga) => (saga.state.text = 'x'.repeat(3000)),
      };
      const bus = await startScripted(store.bus({ maxPulseBytes: 2048 }), {
        script,
        saga: { codecs },
      });
      await bus.run(new Begin('a', 'begin'), new Next('a', 'grow'));

      expect((await bus.get())!.state).toStrictEqual({ log: ['begin'], total: new Money(5n) });
      expect(bus.letters[0]!.error).toMatchObject({ code: 'PULSE_TOO_LARGE' });
    });
  });
}
