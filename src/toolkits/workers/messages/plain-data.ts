const MAX_DEPTH = 24;
/** The check does not notice cycles, so it gives up at this bound. */
const MAX_OBJECTS = 100_000;
const MAX_ITEMS = 2 ** 24;

let objectsLeft = 0;

/**
 * Whether `value` is surely a tree of primitives, plain objects, arrays and dates. Most data is, and
 * this is several times quicker than the full check in `core/crossing.ts`.
 */
export function isPlainData(value: unknown): boolean {
  objectsLeft = MAX_OBJECTS;
  try {
    return isPlain(value, MAX_DEPTH);
  } catch {
    // A getter threw. The full check reports it.
    return false;
  }
}

function isPlain(value: unknown, depth: number): boolean {
  if (typeof value !== 'object') return typeof value !== 'function' && typeof value !== 'symbol';
  if (value === null) return true;
  if (depth === 0 || --objectsLeft < 0) return false;
  if (Array.isArray(value)) {
    if (value.constructor !== Array || value.length > MAX_ITEMS) return false;
    for (let at = 0; at < value.length; at++) if (!isPlain(value[at], depth - 1)) return false;
    return true;
  }
  // Quicker than asking for the prototype. A field of this name only sends the value to the full check.
  if (value.constructor !== Object) return value.constructor === Date;
  for (const name in value)
    if (!isPlain((value as Record<string, unknown>)[name], depth - 1)) return false;
  return true;
}
