import type { StoredFailure } from '../../format/stored-failure';

/** What the transport keeps in a job's `output`. */
export interface JobOutput extends Partial<StoredFailure> {
  /** How many attempts have failed. */
  readonly attempts?: number;
  readonly redeliveries?: number;
}

/** A job that this process has claimed. */
export interface Job {
  readonly id: string;
  /** Goes up with each claim, so a process that has lost the job can no longer change it. */
  readonly retryCount: number;
  readonly data: unknown;
  readonly output: JobOutput | null;
  readonly priority: number;
  /** As text, since a `Date` would drop the microseconds. */
  readonly createdOn: string;
}

/** A fetch takes the first jobs, but gives them in any order. */
export function inQueueOrder(a: Job, b: Job): number {
  return b.priority - a.priority || (a.createdOn < b.createdOn ? -1 : 1);
}

export function claimOf({ id, retryCount }: Job): string {
  return `${id}:${retryCount}`;
}

/** The stored pulse, or all the data of a job that another tool has made. */
export function textOf({ data }: Pick<Job, 'data'>): string {
  const text = (data as { pulse?: unknown } | null)?.pulse;
  return typeof text === 'string' ? text : JSON.stringify(data);
}

/** `jsonb` takes neither NUL nor half a surrogate pair, which a stack may hold. */
export function outputOf({ reason, stack }: StoredFailure, counts: JobOutput): JobOutput {
  const safeStack = stack && Buffer.from(stack).toString().replaceAll('\0', '\ufffd');
  return { ...counts, reason, stack: safeStack };
}
