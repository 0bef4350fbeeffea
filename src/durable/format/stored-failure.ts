import { describe } from '../../core/describe';
import { PulseBusError, type ErrorCode } from '../../core/errors';

const MAX_TEXT_LENGTH = 8192;

/** What is kept of the error that failed an attempt. */
export interface StoredFailure {
  /** JSON, with the fields of `Reason`. */
  readonly reason: string;
  readonly stack?: string | undefined;
}

interface Reason {
  readonly attempts: number;
  readonly name?: string;
  readonly message?: string;
  readonly code?: string | number;
  /** In place of the three above, for a thrown value that is no error. */
  readonly thrown?: unknown;
}

export function writeFailure(error: unknown, attempts: number): StoredFailure {
  const [name, message, code, stack] = ['name', 'message', 'code', 'stack'].map((field) =>
    scalar(fieldOf(error, field)),
  );
  const kept =
    typeof message === 'string'
      ? { name, message, code }
      : { thrown: error === undefined ? undefined : (scalar(error) ?? describe(error)) };
  const reason = JSON.stringify({ ...kept, attempts });
  return { reason, stack: typeof stack === 'string' ? stack : undefined };
}

/** @param attemptsMade Stands in for the count of a failure that another tool stored. */
export function readFailure(
  { reason, stack }: StoredFailure,
  attemptsMade: number,
): { error: unknown; attempts: number } {
  const { attempts, name = 'Error', message, code, thrown } = parse(reason, attemptsMade);
  if (typeof message !== 'string') return { error: thrown, attempts };
  const error =
    name === 'PulseBusError' ? new PulseBusError(code as ErrorCode, message) : new Error(message);
  if (error.name !== name) error.name = name;
  error.stack = stack ?? `${name}: ${message}`;
  return { error: Object.assign(error, code !== undefined && { code }), attempts };
}

function parse(reason: string, attemptsMade: number): Reason {
  try {
    const stored = JSON.parse(reason) as Reason;
    if (typeof stored.attempts === 'number') return stored;
  } catch {
    // Another tool failed the job, with a plain message.
  }
  return { message: reason, attempts: attemptsMade };
}

function fieldOf(error: unknown, name: string): unknown {
  try {
    return (error as Record<string, unknown>)[name];
  } catch {
    return undefined;
  }
}

function scalar(value: unknown): string | number | undefined {
  if (typeof value === 'string') return value.slice(0, MAX_TEXT_LENGTH);
  return Number.isFinite(value) ? (value as number) : undefined;
}
