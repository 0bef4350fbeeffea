import { randomUUID } from 'node:crypto';
import type { DeadLetter } from '../../bus/contracts/dead-letter';
import type { FoundDeadLetter } from '../../bus/contracts/managing';
import type {
  Listed,
  PulseAction,
  PulsePlace,
  Reading,
  Selection,
} from '../../bus/contracts/pulse-place';
import type { LaneState } from '../../bus/delivery/lane';
import type { DeadLetterEntry } from '../../bus/reporting/ledger';
import type { BusView } from '../../bus/view';
import { commonFieldsOf, matches, MEMORY, pageOf } from './in-memory';

/** Each bus counts its letters from 1, and an id may be given to another replica than it came from. */
const idPrefixes = new WeakMap<BusView, string>();

/** The dead letters in a bus's memory. There are at most `deadLetterCapacity`, so each call is one step. */
export class MemoryLetters implements PulsePlace {
  readonly name = MEMORY;
  readonly #idPrefix: string;

  /** @param isChosen Is given no lane for a pulse that was never routed. */
  constructor(
    private readonly bus: BusView,
    private readonly isChosen: (lane: LaneState | undefined, letter: DeadLetter) => boolean,
  ) {
    this.#idPrefix = idPrefixes.get(bus) ?? `${randomUUID().slice(0, 8)}-`;
    idPrefixes.set(bus, this.#idPrefix);
  }

  read(selection: Selection, reading: Reading): Promise<{ listed: Listed[]; next?: string }> {
    const listedOf = (entry: DeadLetterEntry): Omit<Listed, 'position'> => ({
      item: this.#itemOf(entry),
      time: entry.time,
    });
    return Promise.resolve(pageOf(this.#select(selection), reading, ({ id }) => id, listedOf));
  }

  count(selection: Selection): Promise<number> {
    return Promise.resolve(this.#select(selection).length);
  }

  change(
    selection: Selection,
    action: PulseAction,
    onStep: (count: number) => void,
  ): Promise<void> {
    const which = this.#matcherOf(selection);
    onStep(
      action.kind === 'replay' ? this.bus.replay(which, action.change) : this.bus.discard(which),
    );
    return Promise.resolve();
  }

  #select(selection: Selection): DeadLetterEntry[] {
    return [...this.bus.deadLetters].filter(this.#matcherOf(selection));
  }

  #matcherOf(selection: Selection): (entry: DeadLetterEntry) => boolean {
    const ids = selection.ids && new Set(selection.ids);
    return ({ id, lane, letter, envelope, time }) =>
      (ids?.has(this.#idPrefix + id) ?? true) &&
      this.isChosen(lane, letter) &&
      matches(selection, envelope, time);
  }

  #itemOf({ id, letter, envelope, time, history }: DeadLetterEntry): FoundDeadLetter {
    return {
      ...letter,
      ...commonFieldsOf(envelope),
      id: this.#idPrefix + id,
      time: new Date(time),
      history: history.map((one) => ({ ...one, time: new Date(one.time) })),
    };
  }
}
