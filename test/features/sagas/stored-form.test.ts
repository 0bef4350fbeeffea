import { SkippingClock } from '../../../src/durable/stores/memory/clocks';
import { Database } from '../../../src/durable/stores/memory/database';
import { transportOn } from '../../../src/durable/stores/memory/transport';
import { Begin, Command, fail, HOUR, Next, startScripted, Undo, type Script } from './support';

// Users have stored this form. Never change it here: add a new version beside it.
const UNDO =
  '{"version":2,"type":"Undo","id":"u-1","time":1700000000000,"correlationId":"c-1","priority":0,"fields":{"key":"a","word":"refund"}}';
const VERSION_1 = {
  format: 1,
  instance: {
    id: 'i-1',
    status: 'running',
    startedAt: 1700000000000,
    updatedAt: 1700000000000,
    correlationId: 'c-1',
    state: {
      version: 1,
      fields: { log: ['begin'], since: '1970-01-01T00:00:00.000Z' },
      revive: [['date', ['since']]],
    },
    timers: [{ method: 'ring', id: 't-1', dueAt: 1700003600000 }],
    commands: [['commands', 'failed']],
    failed: [],
    undos: [UNDO],
  },
};

function makeStore() {
  const clock = new SkippingClock();
  const database = new Database(() => clock.now());
  return { database, bus: { transport: transportOn(database, clock, {}) } };
}

test('a saga writes version 1 of its record, its timers and its owners', async () => {
  const { database, bus: options } = makeStore();
  const script: Script = {
    begin(saga) {
      saga.state.since = new Date(0);
      saga.setTimer('ring', HOUR);
      saga.send(new Command('a'), { onFailure: 'failed', delayMs: HOUR });
      saga.undoWith(new Undo('a', 'refund'));
    },
  };
  const bus = await startScripted(options, { script });
  await bus.conduit.send(new Begin('a', 'begin'), { correlationId: 'c-1' });
  await bus.nexus.idle();

  const { text, label } = database.records.read('saga subject', 'a')!;
  const { id, timers } = JSON.parse(text).instance;
  const shapeOf = (json: string) =>
    json.replace(/\d{13}/g, '0').replace(/[\da-f-]{36}|\b[itu]-1/g, 'id');
  expect({ label, text: shapeOf(text) }).toEqual({
    label: 'running',
    text: shapeOf(JSON.stringify(VERSION_1)),
  });
  const [timer, command] = ['subject', 'commands'].map(
    (flow) => database.select({ flow, states: ['delayed'] })[0]!,
  );
  expect(JSON.parse(timer!.text)).toMatchObject({
    type: '@saga-timer',
    id: timers[0].id,
    fields: { key: 'a', instance: id, method: 'ring' },
  });
  expect(command!.receipt).toMatchObject({
    key: '"a"',
    owner: JSON.stringify(['a', id, 'failed']),
  });
});

test('a record of version 1 opens, and goes on', async () => {
  const { database, bus: options } = makeStore();
  database.records.write({
    space: 'saga subject',
    key: 'a',
    label: 'running',
    text: JSON.stringify(VERSION_1),
  });
  const bus = await startScripted(options, { script: { next: (saga) => saga.compensate() } });
  expect(await bus.get()).toMatchObject({
    state: { since: new Date(0) },
    timers: { ring: new Date(1700003600000) },
  });
  await bus.run(new Next('a', 'next'));

  expect({ done: bus.done, log: await bus.log() }).toEqual({
    done: ['refund'],
    log: ['begin', 'next'],
  });
});

test('the dead letters of a timer and of a receipt read as pulses', async () => {
  const script: Script = {
    timer: (saga) => saga.setTimer('ring', 0),
    command: (saga) => saga.send(new Command('b'), { onFailure: 'failed' }),
    ring: () => fail(),
    failed: () => fail(),
  };
  const bus = await startScripted(makeStore().bus, { script, work: () => fail() });
  await bus.run(new Begin('a', 'timer'));
  await bus.run(new Begin('b', 'command'));

  expect((await bus.nexus.deadLetters.find({ flow: 'subject' })).items).toMatchObject([
    { pulse: { key: 'a', method: 'ring' } },
    { pulse: { flow: 'commands', end: 'dead' } },
  ]);
});
