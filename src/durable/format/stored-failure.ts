import { describe } from '../../core/describe';
import { PulseBusError, type ErrorCode } from '../../core/errors';
import type { StoredFailure } from '../store/rows';

const MAX_TEXT_LENGTH = 8192;
/** For the errors that come with the last one: its causes, and those of earlier attempts. */
const MAX_BRIEF_LENGTH = 1000;
const MAX_CAUSES = 16;
const MAX_HISTORY = 10;

interface StoredError {
  readonly name?: string | number | undefined;
  readonly message?: string;
  readonly code?: string | number | undefined;
  /** In place of the three above, for a thrown value that is no error. */
  readonly thrown?: unknown;
  readonly cause?: StoredError | undefined;
  /** Those of an `AggregateError`. */
  readonly errors?: readonly StoredError[] | undefined;
}

/** The JSON in a failure's `reason`. */
interface Reason extends StoredError {
  readonly attempts: number;
  /** The last attempts, oldest first. */
  readonly history?: readonly (StoredError & { readonly time: number })[] | undefined;
  /** How often in a row its transaction has met a conflict. */
  readonly conflicts?: number | undefined;
  /** The key that it holds as a dead letter, for tools that lack the code which finds keys. */
  readonly key?: string | undefined;
}

export interface FailureDetails {
  readonly attempts: number;
  /** When it failed. With none, it gets no place in the history. */
  readonly time?: number;
  readonly previous?: StoredFailure | undefined;
  readonly conflicts?: number;
  readonly key?: string | undefined;
}

export function writeFailure(
  error: unknown,
  { attempts, time, previous, conflicts, key }: FailureDetails,
): StoredFailure {
  const earlier = historyOf(parse(previous, 0));
  const latest =
    time === undefined ? [] : [{ time, ...keep(error, MAX_BRIEF_LENGTH, { left: 0 }) }];
  const history = [...earlier, ...latest].slice(-MAX_HISTORY);
  const kept = keep(error, MAX_TEXT_LENGTH, { left: MAX_CAUSES });
  const reason = JSON.stringify({ ...kept, attempts, history, conflicts, key } satisfies Reason);
  const stack = scalar(fieldOf(error, 'stack'), MAX_TEXT_LENGTH);
  return { reason, stack: typeof stack === 'string' ? stack : undefined };
}

/** @param attemptsMade Stands in for the count of a failure that another tool stored. */
export function readFailure(
  failure: StoredFailure | undefined,
  attemptsMade: number,
): { error: unknown; attempts: number; history: { time: number; error: unknown }[] } {
  const reason = parse(failure, attemptsMade);
  const history = historyOf(reason).map((one) => ({ time: one.time, error: revive(one) }));
  return { error: revive(reason, failure?.stack), attempts: reason.attempts, history };
}

export function conflictsOf(failure: StoredFailure | undefined): number {
  return Number(parse(failure, 0).conflicts) || 0;
}

export function heldKeyOf(failure: StoredFailure | undefined): string | undefined {
  return parse(failure, 0).key;
}

/** @param causes Bounds them, since errors may lead to each other. */
function keep(error: unknown, length: number, causes: { left: number }): StoredError {
  const [name, message, code] = ['name', 'message', 'code'].map((field) =>
    scalar(fieldOf(error, field), length),
  );
  if (typeof message !== 'string')
    return { thrown: error === undefined ? undefined : (scalar(error, length) ?? describe(error)) };
  const keepAll = (all: readonly unknown[]): StoredError[] =>
    all
      .slice(0, MAX_CAUSES)
      .flatMap((one) => (causes.left-- > 0 ? keep(one, MAX_BRIEF_LENGTH, causes) : []));
  const [inner, several] = [fieldOf(error, 'cause'), fieldOf(error, 'errors')];
  const [cause] = keepAll(inner === undefined ? [] : [inner]);
  const errors = keepAll(Array.isArray(several) ? several : []);
  return { name, message, code, cause, errors: errors.length > 0 ? errors : undefined };
}

function revive(stored: StoredError | null, stack?: string, depth = 0): unknown {
  const { name = 'Error', message, code, thrown, cause, errors } = stored ?? {};
  if (typeof message !== 'string' || depth > MAX_CAUSES) return thrown;
  const inner = (one: StoredError): unknown => revive(one, undefined, depth + 1);
  const options = cause && { cause: inner(cause) };
  let error: Error;
  if (name === 'PulseBusError') error = new PulseBusError(code as ErrorCode, message, options);
  else if (Array.isArray(errors)) error = new AggregateError(errors.map(inner), message, options);
  else error = new Error(message, options);
  if (error.name !== name) error.name = String(scalar(name, MAX_TEXT_LENGTH));
  error.stack = stack ?? `${error.name}: ${message}`;
  return Object.assign(error, code !== undefined && { code });
}

function parse(failure: StoredFailure | undefined, attemptsMade: number): Reason {
  if (!failure) return { attempts: attemptsMade };
  try {
    const stored = JSON.parse(failure.reason) as Reason;
    if (typeof stored.attempts === 'number') return stored;
  } catch {
    // Another tool failed the row, with a plain message.
  }
  return { message: failure.reason, attempts: attemptsMade };
}

function historyOf({ history }: Reason): NonNullable<Reason['history']> {
  const entries: Reason['history'] = Array.isArray(history) ? history : [];
  return entries.filter((one) => typeof one?.time === 'number');
}

function fieldOf(error: unknown, name: string): unknown {
  try {
    return (error as Record<string, unknown>)[name];
  } catch {
    return undefined;
  }
}

function scalar(value: unknown, length: number): string | number | undefined {
  if (typeof value === 'string') return value.slice(0, length);
  return Number.isFinite(value) ? (value as number) : undefined;
}
