import type { Page, PageOptions } from '../../bus/contracts/managing';
import type { CancelSagaOptions, SagaFilter, SagaInstance, Sagas } from '../../bus/contracts/sagas';
import type { BusView } from '../../bus/view';
import { describe } from '../../core/describe';
import { PulseBusError } from '../../core/errors';
import { aBoolean, aName, checkOptions, checkValue, integerFrom, invalidOption, oneOf, rule } from '../../core/options';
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
    const stored = await this.#openAt('sagas.get', name, key);
    return (await stored.get(name, String(key))) as SagaInstance<State> | undefined;
  }

  async find(filter: SagaFilter = {}, page: PageOptions = {}): Promise<Page<SagaInstance>> {
    checkOptions('sagas.find', filter, sagaFilterRules);
    checkOptions('sagas.find', page, { limit: integerFrom(1), after: aName });
    const stored = await this.#open('sagas.find', filter.name);
    return stored.find(filter, { limit: page.limit ?? PAGE_SIZE, after: page.after });
  }

  async count(filter: SagaFilter = {}): Promise<number> {
    checkOptions('sagas.count', filter, sagaFilterRules);
    return (await this.#open('sagas.count', filter.name)).count(filter);
  }

  async cancel(name: string, key: string | number, options: CancelSagaOptions = {}): Promise<boolean> {
    checkOptions('sagas.cancel', options, { compensate: aBoolean });
    const stored = await this.#openAt('sagas.cancel', name, key);
    return cancelling().cancelSaga(stored, name, String(key), options.compensate ?? false);
  }

  get #definitions(): SagaDefinition[] {
    return this.#view.plans.flatMap(({ type }) => definitionOf(type) ?? []);
  }

  #run(): void {
    const definitions = this.#definitions;
    if (definitions.length > 0) this.#view.observe(new (running().RunningSagas)(this.#view, definitions));
  }

  #openAt(owner: string, name: string, key: unknown): Promise<StoredSagas> {
    checkValue(owner, 'name', name, aName);
    checkValue(owner, 'key', key, aKey);
    return this.#open(owner, name);
  }

  async #open(owner: string, name: string | undefined): Promise<StoredSagas> {
    const { settings, lifecycle } = this.#view;
    if (!settings.transport?.transactions)
      throw invalidOption(owner, 'sagas need postgresTransport, sqliteTransport or memoryTransport.');
    const engine = engineOf(this.#view);
    if (lifecycle.state === 'stopped')
      throw new PulseBusError('BUS_CLOSED', `${owner} needs the transport, and the bus has stopped.`);
    if (!engine)
      throw new PulseBusError('BUS_NOT_STARTED', `${owner} needs the transport. Start the bus first.`);
    const own = this.#definitions;
    const stored = new (reading().StoredSagas)(engine, new Map(own.map(({ name, shape }) => [name, shape])));
    if (name !== undefined && !own.some((one) => one.name === name)) await checkName(owner, stored, name);
    return stored;
  }
}

/** A misspelt name would otherwise read as a saga with no instances. */
export async function checkName(owner: string, stored: StoredSagas, name: string): Promise<void> {
  const names = await stored.names();
  if (names.includes(name)) return;
  const known = names.length > 0 ? `The sagas are: ${names.join(', ')}.` : 'None has been started.';
  throw invalidOption(owner, `there is no saga called ${describe(name)}. ${known}`);
}
