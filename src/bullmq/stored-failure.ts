// BullMQ keeps an error's message and stack alone, so the message that it is given holds the rest.
import type { Job } from 'bullmq';
import { describe } from '../core/describe';
import { PulseBusError, type ErrorCode } from '../core/errors';

const MAX_TEXT_LENGTH = 8192;

interface StoredFailure {
  readonly attempts: number;
  readonly name?: string;
  readonly message?: string;
  readonly code?: string | number;
  /** In place of the three above, for a thrown value that is no error. */
  readonly thrown?: unknown;
}

/** Gives `carrier`, which BullMQ will store, what is to be kept of `error`. */
export function writeFailure(carrier: Error, error: unknown, attempts: number): Error {
  const [name, message, code, stack] = ['name', 'message', 'code', 'stack'].map((field) =>
    scalar(fieldOf(error, field)),
  );
  const kept =
    typeof message === 'string'
      ? { name, message, code }
      : { thrown: error === undefined ? undefined : (scalar(error) ?? describe(error)) };
  carrier.message = JSON.stringify({ ...kept, attempts });
  carrier.stack = typeof stack === 'string' ? stack : undefined;
  return carrier;
}

export function readFailure(job: Job): { error: unknown; attempts: number } {
  const { attempts, name = 'Error', message, code, thrown } = parse(job);
  if (typeof message !== 'string') return { error: thrown, attempts };
  const error =
    name === 'PulseBusError' ? new PulseBusError(code as ErrorCode, message) : new Error(message);
  if (error.name !== name) error.name = name;
  error.stack = job.stacktrace?.at(-1) ?? `${name}: ${message}`;
  return { error: Object.assign(error, code !== undefined && { code }), attempts };
}

function parse({ failedReason, attemptsMade }: Job): StoredFailure {
  try {
    const stored = JSON.parse(failedReason) as StoredFailure;
    if (typeof stored.attempts === 'number') return stored;
  } catch {
    // Another tool failed the job, with a plain message.
  }
  return { message: failedReason, attempts: attemptsMade };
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
