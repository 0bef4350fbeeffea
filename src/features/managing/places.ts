// Reading, counting and changing several places as one. The API and the commands both do it here.
import { getHeapStatistics } from 'node:v8';
import type { DeadLetterPageOptions, Page } from '../../bus/contracts/managing';
import type { Listed, PulseAction, PulsePlace, Selection } from '../../bus/contracts/pulse-place';
import { aBoolean, aName, checkOptions, integerFrom, invalidOption } from '../../core/options';
import { nextTurn, sliceIsSpent } from '../../core/time-slice';

const DEFAULT_LIMIT = 100;
/** A listed pulse takes several times its text: revived, and again when it is printed or served. */
const HEAP_SHARE = 1 / 16;
const pageRules = { limit: integerFrom(1), after: aName };

/** For each place, the position of the last item given, or `null` once it has no more. */
type Cursor = Map<string, string | null>;

/** Reads one place, an item ahead. */
class Reader {
  /** What it has read and not given, last first. */
  #ahead: Listed[] = [];
  #next: string | undefined;
  #isAtEnd = false;

  constructor(
    readonly place: PulsePlace,
    private readonly read: (after: string | undefined) => ReturnType<PulsePlace['read']>,
    public position: string | undefined,
  ) {
    this.#next = position;
  }

  get head(): Listed | undefined {
    return this.#ahead.at(-1);
  }

  async fill(): Promise<void> {
    while (!this.head && !this.#isAtEnd) {
      if (sliceIsSpent()) await nextTurn();
      const { listed, next } = await this.read(this.#next);
      this.#ahead = listed.reverse();
      this.#next = next;
      this.#isAtEnd = next === undefined;
    }
  }

  take(): Listed {
    this.position = this.head!.position;
    return this.#ahead.pop()!;
  }
}

/** About the most stored text that one listing holds. */
export function listingBytes(): number {
  return getHeapStatistics().heap_size_limit * HEAP_SHARE;
}

export function checkPage(owner: string, selection: Selection, page: DeadLetterPageOptions): void {
  const isDead = selection.states.includes('dead');
  checkOptions<object>(owner, page, isDead ? { ...pageRules, newestFirst: aBoolean } : pageRules);
  cursorOf(owner, page.after);
}

/** One page of the pulses of all places, merged by time. `page` has passed `checkPage`. */
export async function readPage<T extends Listed['item']>(
  places: readonly PulsePlace[],
  selection: Selection,
  { limit = DEFAULT_LIMIT, after, newestFirst }: DeadLetterPageOptions,
): Promise<Page<T>> {
  const cursor = cursorOf('find', after);
  const open = places.filter(({ name }) => cursor.get(name) !== null);
  let room = listingBytes();
  const bytes = Math.ceil(room / open.length);
  const readers = open.map((place) => {
    // Each place begins with its share of the page, so that many flows do not cost a page each.
    let size = Math.ceil(limit / open.length) + 1;
    const read = (from: string | undefined): ReturnType<PulsePlace['read']> => {
      const reading = { limit: size, bytes, after: from, newestFirst };
      size = limit + 1;
      return place.read(selection, reading);
    };
    return new Reader(place, read, cursor.get(place.name) ?? undefined);
  });
  await Promise.all(readers.map((reader) => reader.fill()));

  const items: T[] = [];
  for (let reader; (reader = firstOf(readers, newestFirst ? -1 : 1)); await reader.fill()) {
    if (items.length === limit || room < 0) return { items, next: nextOf(cursor, readers) };
    const listed = reader.take();
    items.push(listed.item as T);
    room -= listed.bytes ?? 0;
  }
  return { items };
}

export async function countIn(
  places: readonly PulsePlace[],
  selection: Selection,
): Promise<number> {
  const counts = await Promise.all(places.map((place) => place.count(selection)));
  return counts.reduce((total, count) => total + count, 0);
}

/** One place after another, so that bulk work takes one connection. */
export async function changeIn(
  places: readonly PulsePlace[],
  selection: Selection,
  action: PulseAction,
  onStep: (count: number, place: PulsePlace) => void,
): Promise<void> {
  for (const place of places)
    await place.change(selection, action, (count) => onStep(count, place));
}

function firstOf(readers: readonly Reader[], direction: 1 | -1): Reader | undefined {
  let first: Reader | undefined;
  for (const reader of readers) {
    if (!reader.head) continue;
    if (!first || direction * (reader.head.time - first.head!.time) < 0) first = reader;
  }
  return first;
}

function nextOf(cursor: Cursor, readers: readonly Reader[]): string {
  for (const { place, head, position } of readers)
    if (!head || position !== undefined) cursor.set(place.name, head ? position! : null);
  return Buffer.from(JSON.stringify([...cursor])).toString('base64url');
}

function cursorOf(owner: string, after: string | undefined): Cursor {
  if (after === undefined) return new Map();
  try {
    const entries = JSON.parse(Buffer.from(after, 'base64url').toString()) as [string, unknown][];
    if (entries.every(([, position]) => position === null || typeof position === 'string'))
      return new Map(entries) as Cursor;
  } catch {
    // It is refused below.
  }
  throw invalidPosition(owner);
}

export function invalidPosition(owner: string): Error {
  return invalidOption(owner, '"after" takes the "next" of an earlier page.');
}
