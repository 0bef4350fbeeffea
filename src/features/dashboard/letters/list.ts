import { messageOf } from '../../../core/describe';
import { nextTurn, sliceIsSpent } from '../../../core/time-slice';
import { HttpError } from '../http';
import type { LetterFilter, LetterPage } from '../protocol';
import { matcherOf, rowOf } from './describe';
import type { KeptLetter, LetterSource, LetterSources, Positioned } from './sources';

/** A search goes on in the next request after this, so that none holds up a server that closes. */
const MAX_SEARCH_MS = 500;

/** Reads one source, a letter ahead. */
class Reader {
  head: Positioned | undefined;
  problem: string | undefined;
  readonly #letters: ReturnType<LetterSource>;

  constructor(
    source: LetterSource,
    /** Just after the last letter that was taken. */
    public position: number,
  ) {
    this.#letters = source(position);
  }

  /** A transport that fails ends its own list, and not that of the letters in memory. */
  async advance(): Promise<void> {
    if (this.head) this.position = this.head[1];
    try {
      const next = await this.#letters.next();
      this.head = next.done ? undefined : next.value;
    } catch (error) {
      this.head = undefined;
      this.problem = messageOf(error);
    }
  }
}

/**
 * A page of the letters of all sources, newest first. A cursor has the time of the next letter,
 * and then each source's position.
 */
export async function listLetters(
  sources: LetterSources,
  filter: LetterFilter,
  limit: number,
  cursor: string | undefined,
): Promise<LetterPage> {
  const [until = Infinity, ...positions] = parseCursor(cursor);
  const readers = sources.of(filter.flow).map((one, i) => new Reader(one, positions[i] ?? 0));
  await Promise.all(readers.map((reader) => reader.advance()));

  const matches = matcherOf(filter);
  const endsAt = performance.now() + MAX_SEARCH_MS;
  const page: LetterPage = { letters: [], examined: 0 };
  for (let reader; (reader = newestOf(readers)); await reader.advance()) {
    const [kept] = reader.head!;
    if (page.letters.length >= limit || (page.examined > 0 && performance.now() > endsAt)) {
      const time = Math.min(kept.time, until);
      page.next = [time, ...readers.map(({ position }) => position)].join('_');
      break;
    }
    page.examined++;
    if (!isPushedBack(kept, until) && matches(kept)) page.letters.push(rowOf(kept));
    if (sliceIsSpent()) await nextTurn();
  }
  return { ...page, problem: readers.find(({ problem }) => problem)?.problem };
}

/** New letters in a transport push those of earlier pages past the cursor's position. */
function isPushedBack({ ref, time }: KeptLetter, until: number): boolean {
  return ref.storedFor !== undefined && time > until;
}

function newestOf(readers: readonly Reader[]): Reader | undefined {
  let newest: Reader | undefined;
  for (const reader of readers)
    if (reader.head && (!newest || reader.head[0].time > newest.head![0].time)) newest = reader;
  return newest;
}

function parseCursor(cursor: string | undefined): number[] {
  const [time, ...positions] = cursor?.split('_').map(Number) ?? [Infinity];
  if (time! >= 0 && positions.every((one) => Number.isSafeInteger(one) && one >= 0))
    return [time!, ...positions];
  throw new HttpError(400, '"cursor" takes the "next" of an earlier answer.');
}
