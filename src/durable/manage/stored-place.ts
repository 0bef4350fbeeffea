import type {
  Listed,
  PulseAction,
  PulsePlace,
  Reading,
  Selection,
} from '../../bus/contracts/pulse-place';
import type { DurableFlow } from '../../bus/contracts/transport';
import { setTimeout } from '../../core/real-timers';
import { storedNamesOf } from '../../pulse/definition';
import { isOrExtends, type Pulse, type PulseType } from '../../pulse/pulse';
import type { Call } from '../store/call';
import type { Action, Continued, RowFilter } from '../store/filters';
import type { FoundRow } from '../store/rows';
import { listedOf, replacementOf } from './found-rows';
import type { ManagingParts } from './parts';

/** The most rows, and about the most bytes, of one call to the store. */
const STEP = 500;
const STEP_BYTES = 4 * 2 ** 20;
/** Bulk work rests for this part of each step's time, which leaves locks and the server to the flows. */
const REST_FACTOR = 0.5;

type OnStep = (count: number) => void;

/** The rows that a store has under one name. */
export class StoredPlace implements PulsePlace {
  readonly flow: string;
  readonly #own: DurableFlow | undefined;

  /** @param currentName Differs from `name` once the flow has been renamed. */
  constructor(
    private readonly parts: ManagingParts,
    readonly name: string,
    private readonly currentName: string,
  ) {
    this.#own = parts.ownFlow(currentName);
    this.flow = this.#own?.name ?? currentName;
  }

  filterOf({ ids, type, ...rest }: Selection): RowFilter {
    const suffix = `@${this.name}`;
    return {
      ...rest,
      flow: this.name,
      ids: ids?.flatMap((id) => (id.endsWith(suffix) ? id.slice(0, -suffix.length) : [])),
      types: type === undefined ? undefined : storedNamesFor(type, this.parts.pulses.list()),
    };
  }

  async read(selection: Selection, reading: Reading): Promise<{ listed: Listed[]; next?: string }> {
    const { rows, next } = await this.#find(this.filterOf(selection), reading);
    const listed = rows.map((row) =>
      listedOf(this.parts, row, this.flow, `${row.id}@${this.name}`),
    );
    return { listed, next };
  }

  count(selection: Selection): Promise<number> {
    return this.#count(this.filterOf(selection));
  }

  async change(selection: Selection, action: PulseAction, onStep: OnStep): Promise<void> {
    const filter = this.filterOf(selection);
    if (filter.ids?.length === 0) return;
    if (action.kind === 'replay') return this.#replay(filter, action.change, onStep);
    let bounded: RowFilter | undefined;
    await inSteps(async (after) => {
      // Work of several steps leaves out what comes meanwhile, or a busy sender could keep it from ending.
      if (after !== undefined) bounded ??= until(filter, await storeTime(this.parts));
      return this.#change(bounded ?? filter, { kind: action.kind }, { limit: STEP, after }, onStep);
    });
  }

  /**
   * A replayed pulse may die again at once, and must not be taken again. So the replay ends at the time
   * of the newest letter, and after as many letters as there were, since that time may not have passed.
   */
  async #replay(
    given: RowFilter,
    change: ((pulse: Pulse) => Pulse) | undefined,
    onStep: OnStep,
  ): Promise<void> {
    const all: RowFilter = { flow: this.name, states: ['dead'] };
    const [newest] = (await this.#find(all, { limit: 1, newestFirst: true })).rows;
    if (!newest) return;
    const filter = until(given, newest.dueAt);
    let left = await this.#count(filter);
    const step: OnStep = (count) => ((left -= count), onStep(count));
    await inSteps(async (after) => {
      const page = { limit: Math.min(left, STEP), after };
      if (left <= 0) return { next: undefined };
      if (!change) return this.#change(filter, { kind: 'replay' }, page, step);
      const { rows, next } = await this.#find(filter, page);
      for (const row of rows) {
        const replacement = replacementOf(this.parts, row, this.#own, change);
        const one = { ...filter, ids: [row.id] };
        await this.#change(one, { kind: 'replay', replacement }, { limit: 1 }, step);
      }
      return { next };
    });
  }

  async #find(filter: RowFilter, reading: Reading): Promise<Continued & { rows: FoundRow[] }> {
    if (filter.ids?.length === 0) return { rows: [], next: undefined };
    const bytes = Math.min(reading.bytes ?? Infinity, STEP_BYTES);
    const page = { ...reading, limit: Math.min(reading.limit, STEP), bytes };
    return this.#ask('read', filter, (call) => this.parts.store.find(filter, page, call));
  }

  async #count(filter: RowFilter): Promise<number> {
    let total = 0;
    if (filter.ids?.length === 0) return total;
    await inSteps(async (after) => {
      const { store } = this.parts;
      const counted = await this.#ask('count', filter, (call) => store.count(filter, after, call));
      total += counted.count;
      return counted;
    });
    return total;
  }

  async #change(
    filter: RowFilter,
    action: Action,
    page: Reading,
    onStep: OnStep,
  ): Promise<Continued> {
    const { count, next } = await this.#ask('change', filter, (call) =>
      this.parts.store.change({ filter, action }, page, call),
    );
    onStep(count);
    const isCancel = action.kind === 'cancel';
    if (count > 0 && !(isCancel && filter.states.includes('dead')))
      await this.parts.heed(this.currentName, isCancel ? 'cancel' : 'due', count);
    return { next };
  }

  #ask<T>(verb: string, { states }: RowFilter, work: (call: Call) => Promise<T>): Promise<T> {
    const what = states.includes('dead') ? 'dead letters' : 'pulses';
    return this.parts.requests.request(`${verb} the ${what} of flow ${this.flow}`, work);
  }
}

export async function storeTime({ requests, store }: ManagingParts): Promise<number> {
  return (await requests.request('read the time', (call) => store.directory(call))).now;
}

async function inSteps(step: (after: string | undefined) => Promise<Continued>): Promise<void> {
  for (let after: string | undefined; ;) {
    const startedAt = performance.now();
    ({ next: after } = await step(after));
    if (after === undefined) return;
    const restMs = REST_FACTOR * (performance.now() - startedAt);
    await new Promise((resolve) => setTimeout(resolve, restMs));
  }
}

/** The filter, less the rows that were sent, or died, after the millisecond of `time`. */
function until(filter: RowFilter, time: number): RowFilter {
  return { ...filter, before: Math.min(filter.before ?? Infinity, Math.floor(time) + 1) };
}

/** Rows have only names, so a class stands for its own, its former ones and those of its subclasses. */
function storedNamesFor(type: PulseType | string, known: readonly PulseType[]): string[] {
  const isNamed = typeof type === 'string';
  const related = known.filter((one) =>
    isNamed ? storedNamesOf(one).includes(type) : isOrExtends(one, type),
  );
  return [
    ...new Set([isNamed ? [type] : storedNamesOf(type), related.flatMap(storedNamesOf)].flat()),
  ];
}
