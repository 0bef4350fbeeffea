// How each kind in a list of revivals is made from its JSON. Neither the JSON nor the detail is trusted.
import { defineField } from '../../core/fields';
import { anObject } from '../../core/options';
import { VIEW_CLASSES, type Fields } from './revival';

/** @internal What a maker gives for JSON that cannot stand for its kind. */
export const WRONG = Symbol('wrong');

/** @internal Makes a value that holds no other. */
export type Leaf = (json: unknown, detail: unknown) => unknown;

/** @internal Makes an empty container at once, since its contents may refer to it. `fill` follows when they are revived. */
export type Container = (
  json: unknown,
  detail: unknown,
) => { value: object; fill(): void } | typeof WRONG;

const ERROR_CLASSES = [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];
const NOT_FINITE: readonly unknown[] = ['NaN', 'Infinity', '-Infinity'];

const fromText =
  (make: (text: string, detail: unknown) => unknown): Leaf =>
  (json, detail) =>
    typeof json === 'string' ? make(json, detail) : WRONG;

/** @internal */
export const LEAVES: ReadonlyMap<string, Leaf> = new Map<string, Leaf>([
  ['undefined', (json) => (json === null ? undefined : WRONG)],
  ['negative-zero', (json) => (json === 0 ? -0 : WRONG)],
  ['number', (json) => (NOT_FINITE.includes(json) ? Number(json) : WRONG)],
  ['bigint', fromText((text) => (/^-?\d+$/.test(text) ? BigInt(text) : WRONG))],
  [
    'boxed',
    (json) => (typeof json === 'object' || json === undefined ? WRONG : (Object(json) as object)),
  ],
  ['date', toDate],
  ['regexp', fromText(toRegExp)],
  ['bytes', fromText(toBytes)],
]);

/** @internal */
export const CONTAINERS: ReadonlyMap<string, Container> = new Map<string, Container>([
  ['map', toMap],
  ['set', toSet],
  ['sparse-array', toSparseArray],
  ['error', toError],
]);

function toDate(json: unknown): unknown {
  if (json === null) return new Date(NaN);
  const time = typeof json === 'string' ? Date.parse(json) : NaN;
  return Number.isNaN(time) ? WRONG : new Date(time);
}

function toRegExp(text: string): unknown {
  const end = text.lastIndexOf('/');
  return text.startsWith('/') && end > 0
    ? new RegExp(text.slice(1, end), text.slice(end + 1))
    : WRONG;
}

function toBytes(base64: string, className: unknown): unknown {
  const bytes = Buffer.from(base64, 'base64');
  // Node skips the characters that are not base64.
  if (bytes.length !== Buffer.byteLength(base64, 'base64')) return WRONG;
  if (className === 'Buffer') return bytes;
  // A small Buffer lies in a pool with others, so this copies it out.
  const { buffer } = new Uint8Array(bytes);
  if (className === 'ArrayBuffer') return buffer;
  if (!VIEW_CLASSES.includes(className as string)) return WRONG;
  return new (Reflect.get(globalThis, className as string) as typeof DataView)(buffer);
}

function toMap(json: unknown): ReturnType<Container> {
  if (!Array.isArray(json) || !json.every((entry) => Array.isArray(entry) && entry.length === 2))
    return WRONG;
  const entries = [...(json as [unknown, unknown][])];
  const value = new Map<unknown, unknown>();
  return { value, fill: () => entries.forEach(([key, item]) => value.set(key, item)) };
}

function toSet(json: unknown): ReturnType<Container> {
  if (!Array.isArray(json)) return WRONG;
  const value = new Set<unknown>();
  return { value, fill: () => json.forEach((item) => value.add(item)) };
}

function toSparseArray(json: unknown, length: unknown): ReturnType<Container> {
  if (
    !anObject.accepts(json) ||
    Object.hasOwn(json as object, 'length') ||
    typeof length !== 'number'
  )
    return WRONG;
  // V8 sets memory aside for a length of up to millions, unless the array has had a greater one.
  const value: unknown[] = [];
  value[2 ** 32 - 2] = undefined;
  value.pop();
  value.length = length;
  return { value, fill: () => defineFields(value, json as Fields, () => true) };
}

function toError(json: unknown, listed: unknown): ReturnType<Container> {
  if (!anObject.accepts(json) || !Array.isArray(listed)) return WRONG;
  const fields = json as Fields;
  const value = new (ERROR_CLASSES.find(({ name }) => name === fields.name) ?? Error)();
  // Its own stack would only lead to this line.
  delete value.stack;
  const enumerable = new Set<unknown>(listed);
  return { value, fill: () => defineFields(value, fields, (name) => enumerable.has(name)) };
}

function defineFields(
  target: object,
  fields: Fields,
  isEnumerable: (name: string) => boolean,
): void {
  for (const name of Object.keys(fields))
    defineField(target, name, fields[name], isEnumerable(name));
}
