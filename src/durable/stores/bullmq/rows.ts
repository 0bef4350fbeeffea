// A row's progress, in the fields of a BullMQ job.
import type { Progress } from '../../store/rows';

type Field = string | null;

export type ProgressReply = [
  attempts: Field,
  redeliveries: Field,
  postponed: Field,
  isThrottled: Field,
  reason: Field,
  stacktrace: Field,
];

const NONE: Progress = { attempts: 0, redeliveries: 0, postponed: 0, isThrottled: false };

export function readProgress(reply: ProgressReply | null | undefined): Progress {
  if (!reply) return NONE;
  const [attempts, redeliveries, postponed, isThrottled, reason, stacktrace] = reply;
  return {
    attempts: Number(attempts) || 0,
    redeliveries: Number(redeliveries) || 0,
    postponed: Number(postponed) || 0,
    isThrottled: isThrottled !== null,
    failure: reason === null ? undefined : { reason, stack: lastStackOf(stacktrace) },
  };
}

/** A field that is undefined is not stored. */
export function fieldsOf(progress: Progress): Record<string, string | undefined> {
  const { attempts, redeliveries, postponed, isThrottled, failure } = progress;
  const unlessZero = (count: number): string | undefined => (count ? String(count) : undefined);
  return {
    atm: unlessZero(attempts),
    stc: unlessZero(redeliveries),
    '@postponed': unlessZero(postponed),
    '@throttled': isThrottled ? '1' : undefined,
    failedReason: failure?.reason,
    stacktrace: failure && JSON.stringify(failure.stack === undefined ? [] : [failure.stack]),
  };
}

function lastStackOf(stacktrace: Field): string | undefined {
  try {
    const stack = (JSON.parse(stacktrace ?? '[]') as unknown[]).at(-1);
    return typeof stack === 'string' ? stack : undefined;
  } catch {
    // Another tool wrote it.
    return undefined;
  }
}
