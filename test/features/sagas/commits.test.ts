import { addAuditFlow } from 'pulsebus';
import { memoryTransport } from 'pulsebus/testing';
import { MemoryTransactions } from '../../../src/durable/stores/memory/transactions';
import { plant } from '../../durable/simulation/plant';
import { range } from '../../support/async';
import { flowOf } from '../../support/bus';
import { storedLines } from '../audit/stored/support';
import {
  Begin,
  Command,
  fail,
  makeSagaBus,
  Note,
  scriptedSaga,
  startScripted,
  Undo,
  until,
} from './support';
import type { Script } from './support';

afterEach(() => jest.restoreAllMocks());

const sendBoth: Script = {
  begin(saga) {
    saga.send(new Command(saga.key, saga.key));
    saga.send(new Note(saga.key, saga.key));
  },
};

test.each([
  ['step', /'step' takes a pulse/],
  ['toString', /no method called 'toString'/],
])('the step that names %s for a timer fails, and not the timer', async (method, message) => {
  const script: Script = { begin: (saga) => saga.setTimer(method as never, 60_000) };
  const bus = await startScripted({ transport: memoryTransport() }, { script });
  await bus.run(new Begin('a', 'begin'));

  expect(bus.letters).toMatchObject([{ error: { message: expect.stringMatching(message) } }]);
});

test('the steps of many instances share each write', async () => {
  const commit = jest.spyOn(MemoryTransactions.prototype, 'commit');
  const bus = await startScripted({ transport: memoryTransport() }, { script: sendBoth });
  bus.nexus.pause('subject');
  await bus.conduit.sendAll(range(50).map((n) => new Begin(n, 'begin')));
  bus.nexus.resume('subject');
  await bus.nexus.idle();

  expect(bus.done).toHaveLength(50);
  expect(commit.mock.calls.length).toBeLessThan(10);
});

test('a commit whose answer is lost takes effect once, for flows in memory too', async () => {
  let calls = 0;
  plant(MemoryTransactions.prototype, 'commit', async (commit, units) => {
    const written = await commit(units);
    return ++calls === 1 ? fail('The answer is lost') : written;
  });
  const bus = await startScripted({ transport: memoryTransport() }, { script: sendBoth });
  await bus.run(new Begin('a', 'begin'));

  expect({ calls, log: await bus.log(), done: bus.done, notes: bus.notes }).toEqual({
    calls: 2,
    log: ['begin'],
    done: ['a'],
    notes: ['a'],
  });
});

test('a step that the store refuses holds up no other instance', async () => {
  let isRefused = true;
  plant(MemoryTransactions.prototype, 'commit', async (commit, units: any[]) =>
    isRefused && units.some(({ records }) => records[0].key === 'bad') ? fail() : commit(units),
  );
  const bus = await startScripted({ transport: memoryTransport() }, { script: sendBoth });
  await bus.conduit.sendAll(['a', 'bad', 'c'].map((key) => new Begin(key, 'begin')));
  await until(() => bus.notes.length === 2);
  expect(bus.notes.sort()).toEqual(['a', 'c']);

  isRefused = false;
  await bus.nexus.idle();
  expect(bus.done.sort()).toEqual(['a', 'bad', 'c']);
});

test.each([false, true])(
  'each send that commits has one line in a stored trail (transactional: %s)',
  async (transactional) => {
    const transport = memoryTransport();
    const script: Script = {
      begin(saga) {
        saga.send(new Command('a', `command ${saga.attempt}`));
        saga.send(new Note('a', `note ${saga.attempt}`));
        saga.send(new Command('a', 'recalled'), { onFailure: 'failed' });
        saga.undoWith(new Undo('a', 'undo'));
        if (saga.attempt === 1) fail();
        saga.compensate();
      },
    };
    const type = scriptedSaga(script, { transactional, retry: { attempts: 2, delayMs: 1 } });
    const { container, nexus, conduit } = makeSagaBus(type, { transport }, [
      flowOf(Command, () => {}, { name: 'commands', durable: true }),
      flowOf(Undo, () => {}, { name: 'undos', durable: true }),
      flowOf(Note, () => {}),
    ]);
    addAuditFlow(container, { stored: true });
    await nexus.start();
    await conduit.send(new Begin('a', 'begin'));
    await nexus.idle();
    await nexus.stop();

    const words = (await storedLines({ transport })).map(({ payload }) => payload.word);
    expect(words.sort()).toEqual(['begin', 'command 2', 'note 2', 'undo']);
  },
);
