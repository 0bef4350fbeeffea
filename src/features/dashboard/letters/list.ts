import { nextTurn, sliceIsSpent } from '../../../core/time-slice';
import { cursorOf, positionOf } from '../cursors';
import { lineOf } from '../errors';
import type { GroupPage, LetterFilter, LetterGroup, LetterPage } from '../protocol';
import { groupKeyer, matcherOf, rowOf } from './describe';
import type { KeptLetter, KeptLetters } from './kept-letters';

/** A search goes on in the next request after this, so that none holds up a server that closes. */
const MAX_SEARCH_MS = 500;

export interface Found extends Omit<LetterPage, 'letters'> {
  found: KeptLetter[];
}

/** The next letters that match, newest first: `limit` of them, or as many as it finds in a moment. */
export async function search(
  letters: KeptLetters,
  filter: LetterFilter,
  cursor: string | undefined,
  limit = letters.searchStep,
): Promise<Found> {
  const matches = matcherOf(filter);
  const endsAt = performance.now() + MAX_SEARCH_MS;
  const found: KeptLetter[] = [];
  let [after, examined, size] = [positionOf(cursor), 0, limit];
  for (;;) {
    const { items, next, problem } = await letters.read(filter.flow, size, after);
    const matching: KeptLetter[] = [];
    for (const letter of items) {
      if (matches(letter)) matching.push(letter);
      if (sliceIsSpent()) await nextTurn();
    }
    const firstTooMany = matching[limit - found.length];
    if (firstTooMany) {
      // Only the end of a page has a position, so it reads a page that ends before this one.
      size = items.indexOf(firstTooMany);
      continue;
    }
    found.push(...matching);
    examined += items.length;
    if (!next || problem || found.length === limit || performance.now() > endsAt)
      return { found, examined, problem, next: cursorOf(next) };
    [after, size] = [next, letters.searchStep];
  }
}

export function pageOf({ found, ...rest }: Found): LetterPage {
  return { letters: found.map(rowOf), ...rest };
}

export async function groupsOf({ found, ...rest }: Found): Promise<GroupPage> {
  const keysOf = groupKeyer();
  const groups = new Map<string, LetterGroup>();
  for (const letter of found) {
    const keys = keysOf(letter);
    const group = groups.get(keys.key);
    if (group) {
      group.count++;
      group.isVaried ||= lineOf(letter.error) !== group.line;
    } else {
      const { flow, pulseType, line, time: newest } = rowOf(letter);
      groups.set(keys.key, { ...keys, flow, pulseType, line, newest, count: 1, isVaried: false });
    }
    if (sliceIsSpent()) await nextTurn();
  }
  return { groups: [...groups.values()], ...rest };
}
