import type { SagaFailure } from 'pulsebus';
import type { Store } from '../../conformance/store';
import { gate, range } from '../../support/async';
import { Begin, Command, fail, HOUR, Next, Note, Undo } from './support';
import { startScripted, until, type Script, type Setting } from './support';

/** The rules for commands that fail, for compensation and for stuck instances. */
export function handlesFailures(store: Pick<Store, 'bus'>) {
  const start = (setting?: Setting) => startScripted(store.bus(), setting);
  const order: Script[string] = (saga) =>
    saga.send(new Command('a', 'ship'), { onFailure: 'failed' });
  const keepUndos: Script[string] = (saga) => {
    for (const word of ['undo 1', 'undo 2']) saga.undoWith(new Undo('a', word));
  };
  const compensate: Script[string] = (saga) => saga.compensate();

  describe('a command fails', () => {
    test('once, when it becomes a dead letter, which only its pulseId replays', async () => {
      const failures: SagaFailure[] = [];
      const script: Script = { order, failed: (saga) => failures.push(saga.failure!) };
      const bus = await start({ script, work: () => fail('No stock') });
      await bus.run(new Begin('a', 'order'));
      expect(failures).toMatchObject([
        { pulse: new Command('a', 'ship'), error: { message: 'No stock' } },
      ]);

      const { deadLetters } = bus.nexus;
      expect(await deadLetters.replay()).toBe(0);
      expect(await deadLetters.replay({ flow: 'commands' })).toBe(0);
      expect(await deadLetters.replay({ pulseId: failures[0]!.pulse.pulseId })).toBe(1);
      await bus.nexus.idle();
      expect(await deadLetters.discard({ all: true })).toBe(1);
      await bus.nexus.idle();
      // It died twice, and its discarding is no third failure.
      expect(await bus.log()).toEqual(['order', 'failed', 'failed']);
    });

    test('when it is cancelled', async () => {
      const errors: unknown[] = [];
      const bus = await start({
        script: { order, failed: (saga) => errors.push(saga.failure!.error) },
      });
      bus.nexus.pause('commands');
      await bus.conduit.send(new Begin('a', 'order'));
      await until(() => bus.nexus.pending.cancel({ flow: 'commands' }));
      await bus.nexus.idle();

      expect(errors).toMatchObject([{ code: 'CANCELLED' }]);
    });
  });

  describe('compensate', () => {
    test('sends the undos last first, each after the one before, and only once', async () => {
      const begun: string[] = [];
      const script: Script = {
        begin: (saga) => (keepUndos(saga), saga.setTimer('ring', HOUR)),
        compensate: (saga) => (saga.send(new Note('a', 'told')), saga.compensate()),
      };
      const bus = await start({
        script,
        work: ({ word }) => begun.push(`${word} after ${bus.done.length}`),
      });
      bus.nexus.pause('subject');
      for (const word of ['begin', 'compensate', 'compensate'])
        await bus.conduit.send(new Begin('a', word));
      bus.nexus.resume('subject');
      await bus.nexus.idle();

      expect({ begun, notes: bus.notes }).toEqual({
        begun: ['undo 2 after 0', 'undo 1 after 1'],
        notes: ['told'],
      });
      expect(await bus.get()).toMatchObject({ status: 'ended', undos: 0 });
      expect(await bus.nexus.pending.count({})).toBe(0);
    });

    test('cancels the commands that have not begun', async () => {
      const both: Script[string] = (saga) => (order(saga), saga.compensate());
      const bus = await start({ script: { order, keepUndos, both } });
      bus.nexus.pause('commands');
      await bus.run(new Begin('a', 'keepUndos'), new Next('a', 'order'), new Next('a', 'both'));

      expect(bus.done).toEqual(['undo 2', 'undo 1']);
      expect(await bus.log()).toEqual(['keepUndos', 'order', 'both']);
    });

    /** Compensates while the command runs, and then lets the command reply. */
    async function raceWithReply(reply: Script[string]) {
      const [begun, held] = [gate(), gate()];
      const bus = await start({
        script: { begin: (saga) => (keepUndos(saga), order(saga)), compensate, reply },
        async work({ word }, { send }) {
          if (word !== 'ship') return;
          begun.open();
          await held.opened;
          await send(new Next('a', 'reply'));
        },
      });
      await bus.conduit.send(new Begin('a', 'begin'));
      await begun.opened;
      await bus.conduit.send(new Next('a', 'compensate'));
      await bus.reaches('compensating');
      await until(async () => (await bus.nexus.pending.count({ flow: 'subject' })) === 0);
      expect(bus.done).toEqual([]);
      held.open();
      await bus.nexus.idle();
      return bus;
    }

    test('waits for one that has begun, and for its reply, which may add an undo but sends nothing', async () => {
      const bus = await raceWithReply((saga) => {
        saga.undoWith(new Undo('a', 'undo 3'));
        saga.send(new Command('a', 'dropped'));
        saga.send(new Note('a', 'dropped'));
        saga.setTimer('ring', HOUR);
      });

      expect({ done: bus.done, notes: bus.notes }).toEqual({
        done: ['ship', 'undo 3', 'undo 2', 'undo 1'],
        notes: [],
      });
      expect((await bus.get())!.status).toBe('ended');
    });

    test('undoes nothing if that reply ends the saga', async () => {
      const bus = await raceWithReply((saga) => saga.end());

      expect({ done: bus.done, status: (await bus.get())!.status }).toEqual({
        done: ['ship'],
        status: 'ended',
      });
    });
  });

  describe('a step that becomes a dead letter leaves its instance stuck', () => {
    async function stick(first: 'begin' | 'bad') {
      const fault = { isOn: true };
      const script: Script = { begin: keepUndos, bad: () => fault.isOn && fail() };
      const bus = await startScripted(store.bus({ maxDeadLetters: 1 }), { script });
      const words = first === 'begin' ? ['begin', 'bad'] : ['bad'];
      await bus.run(...words.map((word) => new Begin('a', word)), new Next('a', 'later'));
      return { ...bus, fault };
    }

    test.each(['begin', 'bad'] as const)(
      'until a replay runs it first (starting with %s)',
      async (first) => {
        const bus = await stick(first);
        await bus.run(new Begin('b', 'bad'), new Begin('c', 'bad'), new Begin('d', 'fine'));
        expect(await bus.get()).toMatchObject({
          status: 'stuck',
          stuckOn: { error: { message: 'Planned' } },
        });
        expect(bus.nexus.health()).toMatchObject({ ok: false, sagas: { subject: { stuck: 3 } } });
        expect(await bus.log('d')).toEqual(['fine']);

        bus.fault.isOn = false;
        expect(await bus.nexus.deadLetters.replay()).toBe(3);
        await bus.nexus.idle();
        expect((await bus.log())!.slice(-2)).toEqual(['bad', 'later']);
        expect(bus.nexus.health().problems).toEqual([]);
      },
    );

    test('until a discard goes on without it', async () => {
      const bus = await stick('begin');
      await bus.nexus.deadLetters.discard({ id: (await bus.get())!.stuckOn!.id });
      await bus.nexus.idle();

      expect(await bus.get()).toMatchObject({
        status: 'running',
        state: { log: ['begin', 'later'] },
      });
    });

    test.each([
      { first: 'begin', compensate: false, done: [] },
      { first: 'begin', compensate: true, done: ['undo 2', 'undo 1'] },
      { first: 'bad', compensate: false, done: [] },
    ] as const)('until it is cancelled: %j', async ({ first, compensate, done }) => {
      const bus = await stick(first);
      expect(await bus.nexus.sagas.cancel('subject', 'a', { compensate })).toBe(true);
      await bus.nexus.idle();

      expect({ done: bus.done, status: (await bus.get())!.status }).toEqual({
        done,
        status: 'ended',
      });
      expect(await bus.nexus.deadLetters.count({})).toBe(0);
      expect(await bus.nexus.sagas.cancel('subject', 'a')).toBe(false);
    });
  });

  describe('so does an undo', () => {
    test.each([
      { remedy: 'replay', done: ['undo 2', 'undo 1'] },
      { remedy: 'discard', done: ['undo 1'] },
      { remedy: 'cancel', done: [] },
    ] as const)('until a $remedy', async ({ remedy, done }) => {
      let isBroken = true;
      const bus = await start({
        script: { keepUndos, compensate },
        work: () => isBroken && fail(),
      });
      await bus.run(new Begin('a', 'keepUndos'), new Next('a', 'compensate'));
      await bus.run(new Next('a', 'later'));
      expect(await bus.get()).toMatchObject({
        status: 'stuck',
        stuckOn: { flow: 'undos' },
        state: { log: ['keepUndos', 'compensate'] },
      });
      expect(bus.nexus.health().sagas!.subject!.stuck).toBe(1);

      isBroken = false;
      if (remedy === 'cancel') await bus.nexus.sagas.cancel('subject', 'a');
      else await bus.nexus.deadLetters[remedy]({ all: true });
      await bus.nexus.idle();
      expect({ done: bus.done, status: (await bus.get())!.status }).toEqual({
        done,
        status: 'ended',
      });
      expect((await bus.log())!.includes('later')).toBe(remedy !== 'cancel');
      expect(await bus.nexus.deadLetters.count({})).toBe(0);
    });
  });

  test('find and count give each instance once, under its status', async () => {
    const script: Script = { end: (saga) => saga.end(), bad: () => fail() };
    const bus = await start({ script });
    await bus.run(
      ...range(5).map((n) => new Begin(`running ${n}`)),
      new Begin('ended 0', 'end'),
      new Begin('stuck 0', 'bad'),
      new Begin('stuck 1'),
      new Next('stuck 1', 'bad'),
      new Next('early'),
    );
    const { sagas } = bus.nexus;
    const pages: string[][] = [];
    let after: string | undefined;
    do {
      const page = await sagas.find({ name: 'subject' }, { limit: 2, after });
      pages.push(page.items.map(({ key, status }) => (key.startsWith(status) ? key : 'wrong')));
      after = page.next;
    } while (after);

    expect(pages.map(({ length }) => length)).toEqual([2, 2, 2, 2]);
    expect(pages.flat().sort()).toEqual([
      'ended 0',
      ...range(5).map((n) => `running ${n}`),
      'stuck 0',
      'stuck 1',
    ]);
    for (const [status, count] of [
      ['running', 5],
      ['stuck', 2],
      ['ended', 1],
      ['compensating', 0],
    ] as const) {
      const found = (await sagas.find({ status })).items.length;
      expect({ status, count: await sagas.count({ status }), found }).toEqual({
        status,
        count,
        found: count,
      });
    }
  });
}
