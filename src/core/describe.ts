import { inspect } from 'node:util';

const MAX_LENGTH = 120;

/** A short, one-line rendering of any value, for an error message. */
export function describe(value: unknown): string {
  try {
    const text = inspect(value, { depth: 0, breakLength: Infinity, customInspect: false });
    const [line = ''] = text.split('\n', 1);
    return line.length > MAX_LENGTH ? `${line.slice(0, MAX_LENGTH)}…` : line;
  } catch {
    return `an unreadable ${typeof value}`;
  }
}

/** The message of whatever was thrown. Duck-typed: errors from other realms fail `instanceof`. */
export function messageOf(thrown: unknown): string {
  if (typeof thrown === 'string') return thrown;
  try {
    const message = (thrown as { message?: unknown } | null | undefined)?.message;
    if (typeof message === 'string') return message;
  } catch {
    // A getter that throws must not break the code that reports the failure.
  }
  return describe(thrown);
}
