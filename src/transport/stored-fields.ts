import { deserialize, serialize } from 'node:v8';
import { anObject } from '../core/options';

type Fields = Readonly<Record<string, unknown>>;

/** JSON where that loses nothing, as people and other tools can read it. Else base64 of V8's form. */
export function packFields(fields: Fields): Fields | string {
  return isJson(fields, new Set()) ? fields : serialize(fields).toString('base64');
}

export function unpackFields(stored: unknown): Fields {
  const fields: unknown =
    typeof stored === 'string' ? deserialize(Buffer.from(stored, 'base64')) : stored;
  if (!anObject.accepts(fields)) throw new Error('"fields" holds no object');
  return fields as Fields;
}

function isJson(value: unknown, seen: Set<object>): boolean {
  if (typeof value === 'number') return Number.isFinite(value) && !Object.is(value, -0);
  if (typeof value !== 'object') return typeof value === 'string' || typeof value === 'boolean';
  if (value === null) return true;
  // JSON would copy an object that is reached twice, and never finish one that holds itself.
  if (seen.has(value)) return false;
  seen.add(value);
  const prototype: unknown = Object.getPrototypeOf(value);
  const isPlain =
    prototype === Object.prototype || (prototype === Array.prototype && isDense(value));
  return isPlain && Object.values(value).every((item) => isJson(item, seen));
}

/** Whether an array has no holes and no named properties. */
function isDense(array: object): boolean {
  const keys = Object.keys(array);
  const { length } = array as unknown[];
  return keys.length === length && (length === 0 || keys.at(-1) === `${length - 1}`);
}
