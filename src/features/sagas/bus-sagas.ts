import type { Page, PageOptions } from '../../bus/contracts/managing';
import type { CancelSagaOptions, SagaFilter, SagaInstance, Sagas } from '../../bus/contracts/sagas';
import type { BusView } from '../../bus/view';
import {
  aBoolean,
  aName,
  checkOptions,
  checkValue,
  integerFrom,
  invalidOption,
  oneOf,
  rule,
} from '../../core/options';
import { lazy } from '../../core/loading/lazy';
import { engineOf } from '../../durable/engine/engine-of';
import { textOf, type SagaDefinition } from './definition';
import { definitionOf } from './saga-flow';
import type { StoredSagas } from './stored-sagas';

const reading = lazy<typeof import('./stored-sagas')>(() => require('./stored-sagas'));
const running = lazy<typeof import('./running-sagas')>(() => require('./running-sagas'));
const cancelling = lazy<typeof import('./cancel')>(() => require('./cancel'));

const PAGE_SIZE = 100;
const aKey = rule('a number, or a string that is not empty', (key) => textOf(key) !== undefined);

export const sagaFilterRules = {
  name: aName,
  status: oneOf('running', 'compensating', 'stuck', 'ended'),
};

/** `nexus.sagas`. It sets the bus's sagas going as the bus starts, and takes each call to the store. */
export class BusSagas implements Sagas {
  readonly #view: BusView;

  constructor(view: BusView) {
    this.#view = view;
    view.observe({ started: () => this.#run() });
  }

  async get<State>(name: string, key: string | number): Promise<SagaInstance<State> | undefined> {
    checkInstance('sagas.get', name, key);
    const instance = await this.#with('sagas.get', name, (stored) => stored.get(name, String(key)));
    return instance as SagaInstance<State> | undefined;
  }

  async find(filter: SagaFilter = {}, page: PageOptions = {}): Promise<Page<SagaInstance>> {
    checkOptions('sagas.find', filter, sagaFilterRules);
    checkOptions('sagas.find', page, { limit: integerFrom(1), after: aName });
    const { limit = PAGE_SIZE, after } = page;
    return this.#with('sagas.find', filter.name, (stored) => stored.find(filter, { limit, after }));
  }

  async count(filter: SagaFilter = {}): Promise<number> {
    checkOptions('sagas.count', filter, sagaFilterRules);
    return this.#with('sagas.count', filter.name, (stored) => stored.count(filter));
  }

  async cancel(
    name: string,
    key: string | number,
    options: CancelSagaOptions = {},
  ): Promise<boolean> {
    checkInstance('sagas.cancel', name, key);
    checkOptions('sagas.cancel', options, { compensate: aBoolean });
    const report = await this.#with('sagas.cancel', name, (stored) =>
      cancelling().cancelSaga(stored, name, String(key), options.compensate ?? false),
    );
    if (report) this.#view.report(report);
    return report !== undefined;
  }

  get #definitions(): SagaDefinition[] {
    return this.#view.plans.flatMap(({ type }) => definitionOf(type) ?? []);
  }

  #run(): void {
    const definitions = this.#definitions;
    if (definitions.length > 0)
      this.#view.observe(new (running().RunningSagas)(this.#view, definitions));
  }

  #with<T>(
    owner: string,
    name: string | undefined,
    work: (stored: StoredSagas) => Promise<T>,
  ): Promise<T> {
    if (!this.#view.settings.transport?.transactions)
      throw invalidOption(
        owner,
        'sagas need postgresTransport, sqliteTransport or memoryTransport.',
      );
    const shapes = new Map(this.#definitions.map(({ name, shape }) => [name, shape]));
    return this.#view.withSession(async (session) => {
      const stored = new (reading().StoredSagas)(engineOf({ session })!, shapes);
      await stored.checkName(owner, name);
      return work(stored);
    });
  }
}

function checkInstance(owner: string, name: string, key: unknown): void {
  checkValue(owner, 'name', name, aName);
  checkValue(owner, 'key', key, aKey);
}
