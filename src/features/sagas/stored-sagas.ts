import type { Page } from '../../bus/contracts/managing';
import type { SagaFilter, SagaInstance, SagaStatus } from '../../bus/contracts/sagas';
import { describe } from '../../core/describe';
import { invalidOption } from '../../core/options';
import type { Work } from '../../durable/engine/requests';
import type { Session } from '../../durable/engine/session';
import { heldKeyOf, readFailure } from '../../durable/format/stored-failure';
import type { Continued, PageRequest, RowFilter } from '../../durable/store/filters';
import { keyText, type FoundRow } from '../../durable/store/rows';
import type { Store } from '../../durable/store/store';
import type { Shape } from '../../pulse/fields/shape';
import { labelOf, ownerText, parseRecord, readState, SAGA_NAMES, spaceOf } from './record';
import type { SagaRecord, StoredState } from './record';
import { stuckSteps } from './stuck-watch';

const STEP = 500;
const STEP_BYTES = 4 * 2 ** 20;

/** A list goes through these in turn: the instances whose step is stuck, and then the others by their label. */
const SECTIONS = ['stuck step', 'stuck', 'running', 'compensating', 'ended'] as const;
type Section = (typeof SECTIONS)[number];
type Position = [name: string, section: Section, after?: string];

/** One key's record, and the dead letter that it is stuck on. */
export interface Found {
  readonly record: SagaRecord;
  readonly letter: { readonly flow: string; readonly row: FoundRow } | undefined;
}

/** Reads the instances of any saga from a store. It needs none of the app's code. */
export class StoredSagas {
  /** @param shapes Those of the sagas that this process has, by name. */
  constructor(
    readonly engine: Session,
    private readonly shapes: ReadonlyMap<string, Shape> = new Map(),
  ) {}

  async names(): Promise<string[]> {
    const names = new Set(this.shapes.keys());
    let after: string | undefined;
    do {
      const request = { limit: STEP, after };
      const page = await this.#ask((call) =>
        this.#store.listRecords({ space: SAGA_NAMES }, request, call),
      );
      for (const { key } of page.records) names.add(key);
      after = page.next;
    } while (after !== undefined);
    return [...names].sort();
  }

  /** A misspelt name would otherwise read as a saga with no instances. */
  async checkName(owner: string, name: string | undefined): Promise<void> {
    if (name === undefined || this.shapes.has(name)) return;
    const names = await this.names();
    if (names.includes(name)) return;
    const known =
      names.length > 0 ? `The sagas are: ${names.join(', ')}.` : 'None has been started.';
    throw invalidOption(owner, `there is no saga called ${describe(name)}. ${known}`);
  }

  async look(name: string, key: string): Promise<Found> {
    const { rows } = await this.#rows({ ...stuckSteps(name), key: keyText(key) }, { limit: 1 });
    const [record] = await this.#records(name, [key]);
    return this.#found(name, key, record!, rows[0]);
  }

  async get(name: string, key: string): Promise<SagaInstance | undefined> {
    const found = await this.look(name, key);
    return found.record.instance || found.letter ? this.#describe(name, key, found) : undefined;
  }

  async find(filter: SagaFilter, { limit, after }: PageRequest): Promise<Page<SagaInstance>> {
    const from = after === undefined ? undefined : positionOf(after);
    const items: SagaInstance[] = [];
    for (const name of await this.#namesOf(filter)) {
      if (from && name < from[0]) continue;
      let stuck: Set<string> | undefined;
      for (const section of sectionsOf(filter.status)) {
        const order =
          name === from?.[0] ? SECTIONS.indexOf(section) - SECTIONS.indexOf(from[1]) : 1;
        if (order < 0) continue;
        let next = order === 0 ? from![2] : undefined;
        if (section !== 'stuck step') stuck ??= await this.#stuckKeys(name);
        do {
          // Once the page is full, one more instance shows whether there is another page.
          const room = Math.min(limit - items.length, STEP);
          const page = await this.#list(name, section, { limit: room || 1, after: next }, stuck);
          if (room === 0 && page.items.length > 0)
            return { items, next: textOf([name, section, next]) };
          items.push(...page.items);
          next = page.next;
        } while (next !== undefined);
      }
    }
    return { items };
  }

  async count(filter: SagaFilter): Promise<number> {
    let total = 0;
    for (const name of await this.#namesOf(filter)) {
      const stuck = [...(await this.#stuckKeys(name))];
      const labels: string[] = (await this.#records(name, stuck)).map(labelOf);
      for (const label of sectionsOf(filter.status)) {
        const records = { space: spaceOf(name), label };
        if (label === 'stuck step') total += stuck.length;
        else total += await this.#ask((call) => this.#store.countRecords(records, call));
        total -= labels.filter((one) => one === label).length;
      }
    }
    return total;
  }

  get #store(): Store {
    return this.engine.parts.store;
  }

  async #namesOf({ name }: SagaFilter): Promise<string[]> {
    return name === undefined ? this.names() : [name];
  }

  /** @param stuck The keys that the first section has, and that the others leave out. */
  async #list(
    name: string,
    section: Section,
    request: PageRequest,
    stuck: ReadonlySet<string> | undefined,
  ): Promise<Continued & { items: SagaInstance[] }> {
    const itemOf = async (key: string, record: SagaRecord, row?: FoundRow): Promise<SagaInstance> =>
      this.#describe(name, key, await this.#found(name, key, record, row));
    if (section === 'stuck step') {
      const { rows, next } = await this.#rows(stuckSteps(name), request);
      const records = await this.#records(name, rows.map(keyOf));
      const items = rows.map((row, index) => itemOf(keyOf(row), records[index]!, row));
      return { items: await Promise.all(items), next };
    }
    const filter = { space: spaceOf(name), label: section };
    const { records, next } = await this.#ask((call) =>
      this.#store.listRecords(filter, request, call),
    );
    const others = records.filter(({ key }) => !stuck!.has(key));
    return {
      items: await Promise.all(others.map(({ key, text }) => itemOf(key, parseRecord(text)))),
      next,
    };
  }

  async #stuckKeys(name: string): Promise<Set<string>> {
    const keys = new Set<string>();
    let after: string | undefined;
    do {
      const page = await this.#rows(stuckSteps(name), { limit: STEP, after });
      for (const row of page.rows) keys.add(keyOf(row));
      after = page.next;
    } while (after !== undefined);
    return keys;
  }

  async #found(name: string, key: string, record: SagaRecord, step?: FoundRow): Promise<Found> {
    if (step) return { record, letter: { flow: name, row: step } };
    if (labelOf(record) !== 'stuck') return { record, letter: undefined };
    const { id, compensation } = record.instance!;
    const flow = this.engine.fleet.view.storedNameOf(compensation!.undo!.flow);
    const filter: RowFilter = { flow, states: ['dead'], owner: ownerText(key, id) };
    const [row] = (await this.#rows(filter, { limit: 1 })).rows;
    return { record, letter: row && { flow, row } };
  }

  #describe(name: string, key: string, { record: { instance }, letter }: Found): SagaInstance {
    const timers = (instance?.timers ?? []).map(({ method, dueAt }) => [method, new Date(dueAt)]);
    return {
      name,
      key,
      status: letter ? 'stuck' : instance!.status,
      state: (instance ? this.#stateOf(name, instance.state) : {}) as SagaInstance['state'],
      timers: Object.fromEntries(timers) as SagaInstance['timers'],
      undos: instance?.undos.length ?? 0,
      ...(instance && {
        correlationId: instance.correlationId,
        startedAt: new Date(instance.startedAt),
        updatedAt: new Date(instance.updatedAt),
      }),
      ...(letter && {
        stuckOn: {
          flow: letter.flow,
          id: `${letter.row.id}@${letter.flow}`,
          error: readFailure(letter.row.failure, 0).error,
        },
      }),
    };
  }

  /** State that this code cannot read is given as it is stored, since that is when someone needs to see it. */
  #stateOf(name: string, stored: StoredState): object {
    const shape = this.shapes.get(name);
    if (!shape || stored.version > shape.version) return stored.fields;
    try {
      return readState(name, shape, JSON.parse(JSON.stringify(stored)) as StoredState);
    } catch {
      return stored.fields;
    }
  }

  async #records(name: string, keys: readonly string[]): Promise<SagaRecord[]> {
    const records: SagaRecord[] = [];
    for (let at = 0; at < keys.length; at += STEP) {
      const some = keys.slice(at, at + STEP);
      const read = await this.#ask((call) => this.#store.readRecords(spaceOf(name), some, call));
      records.push(...read.map((record) => parseRecord(record?.text)));
    }
    return records;
  }

  #rows(filter: RowFilter, page: PageRequest): Promise<Continued & { rows: FoundRow[] }> {
    return this.#ask((call) => this.#store.find(filter, { ...page, bytes: STEP_BYTES }, call));
  }

  #ask<T>(work: Work<T>): Promise<T> {
    return this.engine.parts.requests.request('read the instances of sagas', work);
  }
}

function sectionsOf(status: SagaStatus | undefined): Section[] {
  return SECTIONS.filter((section) => status === undefined || section.startsWith(status));
}

function keyOf({ failure, id }: FoundRow): string {
  return heldKeyOf(failure) || `(the key of dead letter ${id})`;
}

function textOf([name, section, after]: Position): string {
  return Buffer.from(JSON.stringify([name, section, after ?? ''])).toString('base64url');
}

function positionOf(text: string): Position {
  try {
    const [name, section, after] = JSON.parse(
      Buffer.from(text, 'base64url').toString(),
    ) as Position;
    if (typeof name === 'string' && SECTIONS.includes(section) && typeof after === 'string')
      return [name, section, after || undefined];
  } catch {
    // It is refused below.
  }
  throw invalidOption('sagas.find', '"after" takes the "next" of an earlier page.');
}
