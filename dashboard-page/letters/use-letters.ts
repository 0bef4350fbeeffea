import { useState } from 'preact/hooks';
import type {
  LetterFilter,
  LetterGroup,
  LetterRow,
  Listing,
} from '../../src/features/dashboard/protocol';
import { formatCount } from '../format';
import { read } from '../server';
import { useLoad, whileIncomplete, type Loaded } from '../use-load';

const PAGE_SIZE = 50;
/** With more variants than this, the numbers in a family's errors are ids and not HTTP statuses. */
const MAX_VARIANTS = 8;

type Found<Row> = Listing<Row> & { problem?: string };
type Searching<Row> = Loaded<Found<Row>> & { progress: string | undefined };

/** The page of letters after this cursor. The server searches for only a moment in each request. */
export function useLetters(
  filter: LetterFilter,
  after: string | undefined,
  version: string,
): Searching<LetterRow> {
  return useSearch(filter, after, version, async (signal, onPart) => {
    const found: Found<LetterRow> = { rows: [], next: after };
    do {
      const params = { ...filter, cursor: found.next, limit: PAGE_SIZE - found.rows.length };
      const { letters, next, problem, examined } = await read('letters', params, signal);
      found.rows.push(...letters);
      Object.assign(found, { next, problem });
      onPart(examined);
    } while (found.next && !found.problem && found.rows.length < PAGE_SIZE);
    return found;
  });
}

/** The groups of all the letters that match, largest first. */
export function useGroups(filter: LetterFilter, version?: string): Searching<LetterGroup> {
  return useSearch(filter, undefined, version, async (signal, onPart) => {
    let groups: LetterGroup[] = [];
    for (let cursor: string | undefined; ;) {
      const part = await read('groups', { ...filter, cursor }, signal);
      groups = [...groupBy([...groups, ...part.groups], 'key')].map(added);
      onPart(part.examined);
      cursor = part.next;
      if (!cursor || part.problem) return { rows: byFamily(groups), problem: part.problem };
    }
  });
}

function useSearch<Row>(
  filter: LetterFilter,
  after: string | undefined,
  version: string | undefined,
  search: (signal: AbortSignal, onPart: (examined: number) => void) => Promise<Found<Row>>,
): Searching<Row> {
  const [examined, setExamined] = useState(0);
  const load = (signal: AbortSignal): Promise<Found<Row>> => {
    let total = 0;
    setExamined(0);
    return search(signal, (more) => setExamined((total += more)));
  };
  // A long search that found nothing is not run again by itself.
  const isCheap = !filter.text && !filter.group && !filter.reason;
  const againMs = (found: Found<Row>): number | undefined =>
    isCheap || found.problem ? whileIncomplete(found) : undefined;
  const loaded = useLoad([filter, after], load, { version, againMs });
  return {
    ...loaded,
    progress: examined > 0 ? `Searching: ${formatCount(examined)} so far…` : undefined,
  };
}

function byFamily(groups: LetterGroup[]): LetterGroup[] {
  return [...groupBy(groups, 'family')]
    .flatMap((kin) => (kin.length > MAX_VARIANTS ? { ...added(kin), key: kin[0]!.family } : kin))
    .sort((a, b) => b.count - a.count);
}

function groupBy(groups: LetterGroup[], field: 'key' | 'family'): Iterable<LetterGroup[]> {
  return Map.groupBy(groups, (group) => group[field]).values();
}

/** The first has the newest letter. */
function added(groups: LetterGroup[]): LetterGroup {
  return groups.reduce((total, { count, line, isVaried }) => ({
    ...total,
    count: total.count + count,
    isVaried: total.isVaried || isVaried || line !== total.line,
  }));
}
