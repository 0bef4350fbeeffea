// The commands for the instances of sagas.
import type { SagaFilter, SagaInstance } from '../bus/contracts/sagas';
import { messageOf } from '../core/describe';
import { checkOptions } from '../core/options';
import { engineOf } from '../durable/engine/engine-of';
import { sagaFilterRules } from '../features/sagas/bus-sagas';
import { cancelSaga } from '../features/sagas/cancel';
import { StoredSagas } from '../features/sagas/stored-sagas';
import { report } from './changing';
import { EXIT, type Command, type Values } from './command';
import { JSON_OPTION, STORE_OPTIONS, wholeNumberOf, withSession } from './store';
import { confirm, printError, printJson, printLines, printTable, timeOf } from './terminal';

export const sagasList: Command = {
  name: 'sagas list',
  summary: 'Lists the instances of sagas, the stuck ones first.',
  arguments: [],
  options: {
    ...STORE_OPTIONS,
    name: { value: 'NAME', help: 'Only this saga.', isOnce: true },
    status: { value: 'STATUS', help: 'running, compensating, stuck or ended.', isOnce: true },
    limit: { value: 'N', help: 'How many to list. Default: 100.' },
    after: { value: 'NEXT', help: 'Goes on where an earlier list ended.' },
    count: { help: 'Prints only how many there are.' },
    ...JSON_OPTION,
  },

  async run(_, values) {
    const filter = { name: values.name, status: values.status } as SagaFilter;
    checkOptions('pulsebus sagas list', filter, sagaFilterRules);
    if (values.count) {
      const count = await withSagas(values, filter.name, (sagas) => sagas.count(filter));
      printJson(values.json ? { count } : count);
      return EXIT.ok;
    }
    const page = { limit: wholeNumberOf(values, 'limit') ?? 100, after: values.after };
    const { items, next } = await withSagas(values, filter.name, (all) => all.find(filter, page));
    // State may hold secrets, so only `show` prints it.
    const shown = items.map((item) => ({ ...dataOf(item), state: undefined }));
    if (values.json) printJson({ items: shown, next });
    else if (items.length === 0) printLines(['No instance matches.']);
    else printTable(['SAGA', 'KEY', 'STATUS', 'UPDATED', 'WAITS FOR'], items.map(cellsOf));
    if (next !== undefined && !values.json) console.error(`\nFor more, add: --after ${next}`);
    return EXIT.ok;
  },
};

export const sagasShow: Command = {
  name: 'sagas show',
  summary: 'Shows one instance, with its state, its timers and what it is stuck on.',
  arguments: ['name', 'key'],
  options: { ...STORE_OPTIONS, json: { help: 'Has no effect, since this command prints JSON.' } },
  notes: 'Exits with 1 if there is no such instance.',

  async run([name, key], values) {
    const instance = await withSagas(values, name, (sagas) => sagas.get(name!, key!));
    if (!instance) return fail(`Saga ${name} has no instance with that key.`);
    printJson(dataOf(instance));
    return EXIT.ok;
  },
};

export const sagasCancel: Command = {
  name: 'sagas cancel',
  summary: 'Ends one instance, and discards the dead letter that it is stuck on.',
  arguments: ['name', 'key'],
  options: {
    ...STORE_OPTIONS,
    compensate: { help: 'Sends its undos first.' },
    yes: { help: 'Goes ahead without asking.' },
    ...JSON_OPTION,
  },
  notes: [
    'A process that has the saga carries it out: at once, or when one next starts.',
    'Exits with 1 if declined, or if there is no instance to end.',
  ].join('\n'),

  run: ([name, key], values) =>
    withSagas(values, name, async (sagas) => {
      const compensate = values.compensate !== undefined;
      const proposal = `This will end instance ${key} of saga ${name}, ${compensate ? 'after' : 'without'} sending its undos.`;
      if (!values.yes && !(await confirm(proposal))) return fail('Nothing was changed.');
      const action = await cancelSaga(sagas, name!, key!, compensate);
      if (!action) return fail(`Saga ${name} has no instance with that key that has not ended.`);
      if (values.json) printJson({ count: 1 });
      else printLines([`Cancelled instance ${key} of saga ${name}.`]);
      await report(sagas.engine.stored, name!, action);
      return EXIT.ok;
    }),
};

function withSagas<T>(
  values: Values,
  name: string | undefined,
  work: (sagas: StoredSagas) => Promise<T>,
): Promise<T> {
  return withSession(values, async (session) => {
    const engine = engineOf({ session })!;
    if (!engine.parts.store.transactions) throw new Error('Sagas run on PostgreSQL and SQLite.');
    const sagas = new StoredSagas(engine);
    await sagas.checkName('pulsebus sagas', name);
    return work(sagas);
  });
}

function dataOf({ stuckOn, ...rest }: SagaInstance): object {
  return { ...rest, stuckOn: stuckOn && { ...stuckOn, error: messageOf(stuckOn.error) } };
}

function cellsOf({ name, key, status, updatedAt, timers, stuckOn }: SagaInstance): string[] {
  const due = Object.entries(timers).map(([method, time]) => `${method} at ${timeOf(time)}`);
  const waitsFor = stuckOn ? `${stuckOn.flow}: ${messageOf(stuckOn.error)}` : due.join(', ');
  return [name, key, status, updatedAt ? timeOf(updatedAt) : '-', waitsFor || '-'];
}

function fail(message: string): number {
  printError(message);
  return EXIT.failed;
}
