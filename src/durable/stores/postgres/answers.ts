// The JSON that the functions in migrations/ give.
import type { ClaimRequest } from '../../store/claims';
import type { Directory, StoredRecord } from '../../store/directory';
import type { Added, Claim, FoundRow, Row, RowState } from '../../store/rows';
import type { StoreHost } from '../../store/store';
import { readName, readText } from './names';

type RowFields = [
  id: number,
  body: string,
  attempts: number,
  redeliveries: number,
  postponed: number,
  isThrottled: boolean,
  reason: string | null,
  stack: string | null,
];
export type ClaimFields = [...RowFields, address: string, hasKey: boolean];
export type FoundFields = [
  ...RowFields,
  state: RowState,
  tag: string | null,
  sentAt: number,
  dueAt: number,
  position: string,
];
export type AddedFields = [place: number, flows: number, duplicates: number][] | null;
export type RecordFields = [
  id: string,
  key: string,
  body: string,
  revision: number,
  label: string | null,
];

export interface DirectoryFields {
  readonly now: number;
  readonly names: Record<string, string> | null;
  readonly flows: string[];
  readonly renames: [flow: string, renamedTo: string][];
  readonly subscriptions: [flow: string, type: string, keyField: string | null, revision: number][];
}

export interface PostgresClaim extends Claim {
  /** The row's `ctid` when it was claimed. */
  readonly address: string;
  /** Whether the row has a key that its consumer knows nothing of, as after `key` was removed. */
  readonly hasStrayKey: boolean;
}

const textOrNone = (stored: string | null): string | undefined =>
  stored === null ? undefined : readText(stored);

function rowOf(fields: ClaimFields | FoundFields): Row {
  const [id, body, attempts, redeliveries, postponed, isThrottled, reason, stack] = fields;
  const failure =
    reason === null ? undefined : { reason: readText(reason), stack: textOrNone(stack) };
  const text = readText(body);
  return { id: String(id), text, attempts, redeliveries, postponed, isThrottled, failure };
}

export function claimOf(
  fields: ClaimFields,
  { flow, needsKeys }: ClaimRequest,
  token: string,
): PostgresClaim {
  return Object.assign(rowOf(fields), {
    flow,
    token: `${fields[0]}:${token}`,
    address: fields[8],
    hasStrayKey: fields[9] && !needsKeys,
  });
}

/** The end of a row frees its key, but only a consumer that runs by key claims again unasked. */
export function wakeAfter(ended: readonly Claim[], host: StoreHost): void {
  for (const claim of ended)
    if ((claim as PostgresClaim).hasStrayKey) host.notify('due', claim.flow);
}

export function foundRowOf(fields: FoundFields): FoundRow {
  const [, , , , , , , , state, tag, sentAt, dueAt, position] = fields;
  return { ...rowOf(fields), state, tag: textOrNone(tag), sentAt, dueAt, position };
}

export function addedOf(fields: AddedFields, count: number): Added[] {
  const added = Array<Added>(count).fill({ flows: 0, duplicates: 0 });
  for (const [place, flows, duplicates] of fields ?? []) added[place - 1] = { flows, duplicates };
  return added;
}

/** Whether each of `count` writes was made, from the places of those that were not. */
export function madeOf(refused: readonly number[], count: number): boolean[] {
  const made = Array<boolean>(count).fill(true);
  for (const place of refused) made[place - 1] = false;
  return made;
}

export function recordOf([, key, body, revision, label]: RecordFields): StoredRecord {
  return { key: readText(key), text: readText(body), revision, label: textOrNone(label) };
}

export function directoryOf({
  now,
  names,
  flows,
  renames,
  subscriptions,
}: DirectoryFields): Directory {
  const read = (stored: string): string => readName(stored, names ?? {});
  const renamedTo = new Map(renames.map(([flow, to]) => [flow, read(to)]));
  return {
    now,
    flows: flows.map((flow) => ({
      name: read(flow),
      renamedTo: renamedTo.get(flow),
      subscriptions: subscriptions
        .filter(([subscriber]) => subscriber === flow)
        .map(([, type, keyField, revision]) => ({
          type: read(type),
          keyField: keyField === null ? undefined : read(keyField),
          revision,
        })),
      // After the upgrade, a process of format 1 gets no pulses.
      olderConsumers: 0,
    })),
  };
}
