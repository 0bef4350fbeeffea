import { invalidOption } from '../../../core/options';
import type { Call } from '../../store/call';
import type { Action, Continued, FindRequest, RowFilter } from '../../store/filters';
import type { FoundRow } from '../../store/rows';
import { OWNER } from './connection';
import type { Link } from './link';
import { searchJobs, type FoundJob } from './lua/search';
import { jsonForLua, queueNameOf, wellFormed } from './names';
import { readProgress } from './rows';

const PENDING_POSITION = /^(\d{16}|x.+)$/s;
const DEAD_POSITION = /^\d{1,16}(\.\d{1,20})? .+$/s;

/** What to do with the jobs that match. */
export type Search = Action | { readonly kind: 'find' | 'count' };

/** Looks at a bounded number of jobs, so it may give `next` with none. */
export async function search(
  link: Link,
  filter: RowFilter,
  action: Search,
  page: Partial<FindRequest>,
  call: Call,
): Promise<Continued & { count: number; rows: FoundRow[] }> {
  const { flow, states, ids, types, pulseId, correlationId, tag, before } = filter;
  const { after, limit, bytes, newestFirst } = page;
  const position = states.includes('dead') ? DEAD_POSITION : PENDING_POSITION;
  if (after !== undefined && !position.test(after)) throw malformedPosition();
  const replacement = action.kind === 'replay' ? action.replacement : undefined;
  const query = jsonForLua({
    action: action.kind,
    states: setOf(states),
    types: types && setOf(types.map(wellFormed)),
    tag: JSON.stringify(tag),
    ids,
    pulseId,
    correlationId,
    after,
    newestFirst,
    before: finite(before),
    limit: finite(limit),
    bytes: finite(bytes),
    replacement: replacement && {
      data: replacement.text,
      name: replacement.type,
      '@version': String(replacement.version),
    },
  });
  const [next, count, jobs] = await link.runInSteps(searchJobs, [queueNameOf(flow), query], call);
  return { next: next ?? undefined, count, rows: jobs.map(rowOf) };
}

export function malformedPosition(): Error {
  return invalidOption(OWNER, '"after" takes the "next" of an earlier page of the same search.');
}

function setOf(members: readonly string[]): Record<string, true> {
  return Object.fromEntries(members.map((member) => [member, true]));
}

/** JSON has no `Infinity`. */
function finite(value: number | undefined): number | undefined {
  return value === Infinity ? undefined : value;
}

function rowOf([id, text, state, tag, sentAt, dueAt, position, progress]: FoundJob): FoundRow {
  return {
    id,
    text,
    state,
    sentAt,
    dueAt,
    position,
    tag: tag === null ? undefined : (JSON.parse(tag) as string),
    ...readProgress(progress),
  };
}
