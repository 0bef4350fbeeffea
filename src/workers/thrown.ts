import { describe, messageOf } from '../core/describe';
import { PulseBusError, type ErrorCode } from '../core/errors';

/** Anything that can be thrown, in a form that is sure to clone. Cloning an error drops its fields. */
export type Thrown = { value: unknown } | { items: Thrown[] } | PackedError;

interface PackedError {
  className: string;
  fields: [name: string, value: Thrown, enumerable: boolean][];
}

const CLASSES: Record<string, { prototype: Error }> = {
  PulseBusError,
  AggregateError,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
};
/** These may be inherited or hidden. */
const STANDARD_FIELDS = ['name', 'message', 'stack', 'code', 'cause', 'errors'];
const MAX_DEPTH = 32;

/** A value or field that cannot be cloned crosses as text that describes it. */
export function packThrown(thrown: unknown): Thrown {
  return pack(thrown, new Map(), MAX_DEPTH);
}

function pack(value: unknown, seen: Map<unknown, Thrown>, depth: number): Thrown {
  const known = seen.get(value);
  if (known) return known;
  if (depth === 0) return { value: describe(value) };
  if (Array.isArray(value) && value.some(isError)) {
    return { items: value.map((item) => pack(item, seen, depth - 1)) };
  }
  if (!isError(value)) return { value: cloneable(value) };

  const className = Object.keys(CLASSES).find((name) => isA(value, name)) ?? 'Error';
  const packed: PackedError = { className, fields: [] };
  seen.set(value, packed);
  const own = Object.keys(value);
  for (const name of new Set([...STANDARD_FIELDS.filter((name) => name in value), ...own])) {
    try {
      const field: unknown = Reflect.get(value, name);
      packed.fields.push([name, pack(field, seen, depth - 1), own.includes(name)]);
    } catch {
      // A getter that throws costs its own field, and not the error.
    }
  }
  return packed;
}

export function unpackThrown(thrown: Thrown, seen = new Map<Thrown, Error>()): unknown {
  if ('value' in thrown) return thrown.value;
  if ('items' in thrown) return thrown.items.map((item) => unpackThrown(item, seen));
  const known = seen.get(thrown);
  if (known) return known;

  const error = new Error();
  Object.setPrototypeOf(error, (CLASSES[thrown.className] ?? Error).prototype);
  seen.set(thrown, error);
  for (const [name, field, enumerable] of thrown.fields) {
    const value = unpackThrown(field, seen);
    Object.defineProperty(error, name, { value, enumerable, writable: true, configurable: true });
  }
  return error;
}

/** A library error that ends with the message of its cause. */
export function causedError(code: ErrorCode, problem: string, cause: unknown): PulseBusError {
  return new PulseBusError(code, `${problem}: ${messageOf(cause)}`, { cause });
}

export function notCloneable(what: string, cause: unknown): PulseBusError {
  const problem = `${what} cannot cross between threads. Keep it to data that structuredClone takes`;
  return causedError('NOT_CLONEABLE', problem, cause);
}

function isError(value: unknown): value is Error {
  return typeof value === 'object' && isA(value, 'Error');
}

/** By name, since `instanceof` fails for errors from another realm. */
function isA(value: object | null, className: string): boolean {
  const prototype = value && (Object.getPrototypeOf(value) as object | null);
  if (prototype === null) return false;
  return prototype.constructor?.name === className || isA(prototype, className);
}

function cloneable(value: unknown): unknown {
  try {
    return typeof value === 'string' ? value : structuredClone(value);
  } catch {
    return describe(value);
  }
}
