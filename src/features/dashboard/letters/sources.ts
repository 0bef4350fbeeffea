import { randomUUID } from 'node:crypto';
import type { DeadLetter } from '../../../bus/contracts/dead-letter';
import type { FoundDeadLetter } from '../../../bus/contracts/managing';
import type { Selection } from '../../../bus/contracts/pulse-place';
import type { DeadLetterEntry } from '../../../bus/reporting/ledger';
import type { BusView } from '../../../bus/view';
import type { LetterRef } from '../protocol';

/** The most stored letters that are read or replayed at once. */
export const MAX_CHUNK = 100;
/** Small, since a list may begin with the letters of hundreds of flows, and show only the newest. */
const FIRST_CHUNK = 8;
/** A search asks for this many ids at once, since a database counts its way to each position. */
const MANY_IDS = 10_000;

/** A dead letter, wherever it is kept. */
export interface KeptLetter {
  readonly ref: LetterRef;
  readonly time: number;
  readonly letter: DeadLetter;
  readonly correlationId?: string;
}

/** A letter, and the position from which its source goes on with the next older one. */
export type Positioned = readonly [letter: KeptLetter, position: number];

/** Gives letters newest first, from a position. 0 is the newest. */
export type LetterSource = (position: number) => AsyncIterator<Positioned> | Iterator<Positioned>;

/** The places where a bus keeps dead letters: its memory, and the transport for each durable flow. */
export class LetterSources {
  /** Each process counts its letters from 1, and two may be behind one address. */
  readonly #idPrefix = `${randomUUID().slice(0, 8)}-`;

  constructor(private readonly bus: BusView) {}

  /** Those of a flow's stored letters, newest first. */
  async ids(flow: string, limit: number, offset: number): Promise<string[]> {
    const ids: string[] = [];
    for await (const { id } of this.#select(flow, {}, offset + limit))
      if (ids.push(id) >= offset + limit) break;
    return ids.slice(offset);
  }

  /** Gives how many of these stored letters it replayed. */
  async replay(flow: string, chosen: Omit<Selection, 'states'>): Promise<number> {
    let total = 0;
    for (const place of this.bus.session!.stored.placesOf([flow]))
      await place.change(
        { states: ['dead'], ...chosen },
        { kind: 'replay' },
        (count) => (total += count),
      );
    return total;
  }

  /** The durable flows whose letters can be reached now: all, or the one with this name. */
  durableFlows(name?: string): string[] {
    const { flows, lifecycle } = this.bus;
    const names = flows.flatMap(({ plan }) => (plan.durable ? plan.name : []));
    return lifecycle.isRouting ? names.filter((one) => (name ?? one) === one) : [];
  }

  /** Those that may have letters of `flow`, always in the same order. */
  of(flow: string | undefined): LetterSource[] {
    const stored = this.durableFlows(flow).map((name) => this.#stored.bind(this, name));
    return [(position) => this.#inMemory(position), ...stored];
  }

  async find({ storedFor, id }: LetterRef): Promise<KeptLetter | undefined> {
    if (storedFor !== undefined)
      return this.durableFlows(storedFor)[0] ? (await this.read(storedFor, [id]))[0] : undefined;
    const entry = [...this.bus.deadLetters].find((one) => this.idOf(one) === id);
    return entry && this.fromMemory(entry);
  }

  async read(flow: string, ids: readonly string[]): Promise<KeptLetter[]> {
    const found = new Map<string, KeptLetter>();
    for await (const letter of this.#select(flow, { ids }, ids.length)) {
      const { id, time, correlationId } = letter;
      found.set(id, { ref: { storedFor: flow, id }, time: time.getTime(), letter, correlationId });
    }
    return ids.flatMap((id) => found.get(id) ?? []);
  }

  idOf(entry: DeadLetterEntry): string {
    return this.#idPrefix + entry.id;
  }

  fromMemory(entry: DeadLetterEntry): KeptLetter {
    return new MemoryLetter({ id: this.idOf(entry) }, entry);
  }

  async *#select(
    flow: string,
    chosen: Omit<Selection, 'states'>,
    limit: number,
  ): AsyncGenerator<FoundDeadLetter> {
    for (const place of this.bus.session!.stored.placesOf([flow])) {
      let after: string | undefined;
      do {
        const page = await place.read(
          { states: ['dead'], ...chosen },
          { limit, after, newestFirst: true },
        );
        for (const { item } of page.listed) yield item as FoundDeadLetter;
        after = page.next;
      } while (after !== undefined);
    }
  }

  /** A position is the id of the last letter given. */
  *#inMemory(position: number): Generator<Positioned> {
    for (const entry of [...this.bus.deadLetters].reverse())
      if (position === 0 || entry.id < position) yield [this.fromMemory(entry), entry.id];
  }

  /** A position is how many letters come before. */
  async *#stored(flow: string, position: number): AsyncGenerator<Positioned> {
    let size = FIRST_CHUNK;
    for (let limit = MAX_CHUNK; ; limit = MANY_IDS) {
      const ids = await this.ids(flow, limit, position);
      const isLast = ids.length < limit;
      for (; ids.length > 0; size = Math.min(size * 4, MAX_CHUNK)) {
        const chunk = ids.splice(0, size);
        for (const letter of await this.read(flow, chunk))
          yield [letter, position + chunk.indexOf(letter.ref.id) + 1];
        position += chunk.length;
      }
      if (isLast) return;
    }
  }
}

class MemoryLetter implements KeptLetter {
  readonly time: number;
  readonly letter: DeadLetter;

  constructor(
    readonly ref: LetterRef,
    private readonly entry: DeadLetterEntry,
  ) {
    ({ time: this.time, letter: this.letter } = entry);
  }

  /** Read only when it is needed, since that may make a UUID. */
  get correlationId(): string {
    return this.entry.envelope.correlationId;
  }
}
