import { useSqlite } from '../durable/stores/sqlite/support';
import { Begin, fail, HOUR, Next, startScripted, Undo, until } from '../features/sagas/support';
import type { Script } from '../features/sagas/support';
import { commandOn } from './managing';

const sqlite = useSqlite();
const pulsebus = commandOn({ bus: sqlite.bus, flags: () => ['--url', `sqlite:${sqlite.file()}`] });

test('an operator lists, shows and cancels the instances of a saga, with none of its code', async () => {
  const script: Script = {
    secret: (saga) => (saga.undoWith(new Undo('a', 'undone')), saga.setTimer('ring', HOUR)),
    bad: () => fail('No good'),
  };
  const bus = await startScripted(sqlite.bus(), { script });
  await bus.run(new Begin('a', 'secret'), new Begin('b', 'secret'), new Next('b', 'bad'));

  const [table, json, show, missing, misspelt, unasked] = await Promise.all([
    pulsebus('sagas', 'list'),
    pulsebus('sagas', 'list', '--status', 'stuck', '--json'),
    pulsebus('sagas', 'show', 'subject', 'a'),
    pulsebus('sagas', 'show', 'subject', 'c'),
    pulsebus('sagas', 'list', '--name', 'subjcet'),
    pulsebus('sagas', 'cancel', 'subject', 'b'),
  ]);
  expect(table.stdout).toMatch(/subject +b +stuck .*No good\nsubject +a +running .*ring at/);
  expect(JSON.parse(json.stdout).items).toMatchObject([
    { key: 'b', stuckOn: { error: 'No good' } },
  ]);
  expect(table.stdout + json.stdout).not.toContain('secret');
  expect(JSON.parse(show.stdout)).toMatchObject({ state: { log: ['secret'] }, undos: 1 });
  expect(missing.code).toBe(1);
  expect(misspelt).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('The sagas are: subject'),
  });
  expect(unasked).toMatchObject({ code: 2, stderr: expect.stringContaining('--yes') });

  expect(await pulsebus('sagas', 'cancel', 'subject', 'b', '--compensate', '--yes')).toMatchObject({
    code: 0,
  });
  await bus.reaches('ended', 'b');
  expect(bus.done).toEqual(['undone']);
  await until(() => JSON.stringify(bus.lines).includes('"saga":"subject"'));
}, 120_000);
