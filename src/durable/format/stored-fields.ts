// The fields of stored form 1.
import { DefaultDeserializer, DefaultSerializer } from 'node:v8';
import { findAlteredParts, isDense, isError, isScalar, type OnInstance } from '../../core/crossing';
import { anObject } from '../../core/options';
import type { Fields } from '../../pulse/fields/revival';
import { putStacksBeforeCauses } from './error-order';

/** An error in a pulse, and those of its fields that V8's form leaves out. */
type ErrorFields = [error: object, fields: [name: string, value: unknown, enumerable: boolean][]];

/** Node 20 is the last to write an error in the order that later ones cannot read. */
const WRITES_CAUSE_FIRST = parseInt(process.versions.node) < 22;

/** JSON where that loses nothing, as people and other tools can read it. Else base64 of V8's form. */
export function packFields(
  fields: Fields,
  typeName: string,
  onInstance?: OnInstance,
): Fields | string {
  if (isJson(fields, new Set())) return fields;
  const errors = findAlteredParts(fields, typeName, {}, onInstance).filter(isError);
  const serializer = new DefaultSerializer();
  serializer.writeHeader();
  serializer.writeValue(fields);
  if (errors.length === 0) return serializer.releaseBuffer().toString('base64');
  // As a second value, which a reader that does not know of it never reaches.
  serializer.writeValue(errorFieldsOf(errors));
  const bytes = serializer.releaseBuffer();
  return (WRITES_CAUSE_FIRST ? putStacksBeforeCauses(bytes) : bytes).toString('base64');
}

export function unpackFields(stored: unknown): Fields {
  const fields = typeof stored === 'string' ? readCloned(stored) : stored;
  if (!anObject.accepts(fields)) throw new Error('"fields" holds no object');
  return fields as Fields;
}

function readCloned(base64: string): unknown {
  try {
    return deserialize(Buffer.from(base64, 'base64'));
  } catch {
    // Node 20 may have written it, with an error's parts in another order.
  }
  try {
    return deserialize(putStacksBeforeCauses(Buffer.from(base64, 'base64')));
  } catch {
    throw new Error('"fields" is not in a form that V8 writes');
  }
}

function deserialize(bytes: Buffer): unknown {
  const deserializer = new DefaultDeserializer(bytes);
  deserializer.readHeader();
  const value: unknown = deserializer.readValue();
  let errors: ErrorFields[] = [];
  try {
    errors = deserializer.readValue() as ErrorFields[];
  } catch {
    // There is no second value.
  }
  for (const [error, fields] of errors) {
    for (const [name, value, enumerable] of fields)
      Object.defineProperty(error, name, { value, enumerable, writable: true, configurable: true });
  }
  return value;
}

function errorFieldsOf(errors: readonly Error[]): ErrorFields[] {
  const all = new Set(errors);
  for (const error of all) {
    const cause: unknown = Object.getOwnPropertyDescriptor(error, 'cause')?.value;
    if (isError(cause)) all.add(cause);
  }
  return [...all].map((error) => {
    const own = Object.keys(error);
    const fields = [...new Set(['name', 'code', ...own])].flatMap((name): ErrorFields[1] => {
      const value: unknown = Reflect.get(error, name);
      return isScalar(value) ? [[name, value, own.includes(name)]] : [];
    });
    return [error, fields];
  });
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
    prototype === Object.prototype ||
    (prototype === Array.prototype && isDense(value as unknown[]));
  return isPlain && Object.values(value).every((item) => isJson(item, seen));
}
