import { inspect } from 'node:util';

const MAX_LENGTH = 120;

/** A short, one-line rendering of an option or a name. For what may be a payload, use `kindOf`. */
export function describe(value: unknown): string {
  try {
    const text = inspect(value, { depth: 0, breakLength: Infinity, customInspect: false });
    const [line = ''] = text.split('\n', 1);
    return line.length > MAX_LENGTH ? `${line.slice(0, MAX_LENGTH)}…` : line;
  } catch {
    return `an unreadable ${typeof value}`;
  }
}

/** What `value` is, with none of its contents: "a string", "an instance of Order". */
export function kindOf(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (typeof value === 'function') return describe(value).replace(/\] .*/, ']');
  if (typeof value !== 'object') return `a ${typeof value}`;
  try {
    if (Array.isArray(value)) return 'an array';
    const name: unknown = (Object.getPrototypeOf(value) as object | null)?.constructor?.name;
    return typeof name === 'string' && name !== 'Object' ? `an instance of ${name}` : 'an object';
  } catch {
    return 'an unreadable object';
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
  return typeof thrown === 'object' ? kindOf(thrown) : describe(thrown);
}
