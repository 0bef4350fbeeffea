// A structured clone turns a Buffer into a Uint8Array, and drops an error's class and fields. It
// does keep identity, so a list of those objects that travels with a value lets the receiver mend them.
import { types } from 'node:util';
import { clonesAsFields, findAlteredParts, isError } from '../../../core/crossing';
import { PulseBusError } from '../../../core/errors';
import { defineField, fieldsOfError, readField, shownFormOf } from '../../../core/fields';
import { noop } from '../../../core/promises';
import { isPlainData } from './plain-data';
import type { TransferList } from '../transfer';

/** A value on its way between threads, with what it takes to make it whole again. */
export interface Packed {
  readonly value: unknown;
  readonly buffers: object[];
  readonly errors: PackedError[];
}

interface PackedError {
  /** The object, somewhere in the value, that gets the class and the fields. */
  readonly target: object;
  readonly className: string;
  readonly fields: [name: string, value: unknown, enumerable: boolean][];
}

interface ErrorClass {
  readonly name: string;
  readonly prototype: Error;
}

/** The first class that fits is taken, so a subclass comes before its base. */
const errorClasses: ErrorClass[] = [
  PulseBusError,
  AggregateError,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
];
const menders = new Map<string, (error: never) => void>();
const MAX_DEPTH = 100;

/** Lets errors of one more class cross as instances of it. Both threads must call this. `mend` finishes each arrival. */
export function addErrorClass<E extends Error>(
  type: ErrorClass & { prototype: E },
  mend: (error: E) => void,
): void {
  errorClasses.unshift(type);
  menders.set(type.name, mend);
}

/** Packs data. Throws `NOT_CLONEABLE`, with a path from `rootName`, unless all of it can cross. */
export function packValue(value: unknown, rootName: string, transferred?: TransferList): Packed {
  const buffers: object[] = [];
  const errors: PackedError[] = [];
  if (isPlainData(value)) return { value, buffers, errors };
  let copier: LossyCopier | undefined;
  for (const part of findAlteredParts(value, rootName, { transferred, keepsClass })) {
    if (isError(part))
      (copier ??= new LossyCopier(buffers, errors)).addError(part, part, MAX_DEPTH);
    else buffers.push(part);
  }
  return { value, buffers, errors };
}

/** Packs what was thrown or logged, and never throws. A part that cannot cross becomes the name of its type. */
export function packLossy(value: unknown): Packed {
  const buffers: object[] = [];
  const errors: PackedError[] = [];
  return { value: new LossyCopier(buffers, errors).copy(value, MAX_DEPTH), buffers, errors };
}

/** Whether the bare value would arrive just as whole. */
export function needsNoMending({ buffers, errors }: Packed): boolean {
  return buffers.length === 0 && errors.length === 0;
}

export function unpack({ value, buffers, errors }: Packed): unknown {
  for (const buffer of buffers) Object.setPrototypeOf(buffer, Buffer.prototype as object);
  for (const { target, className, fields } of errors) {
    const type = errorClasses.find(({ name }) => name === className) ?? Error;
    Object.setPrototypeOf(target, type.prototype);
    for (const [name, field, enumerable] of fields) defineField(target, name, field, enumerable);
    menders.get(className)?.(target as never);
  }
  return value;
}

/** Copies a value into one that is sure to clone, and that shows a logger no more than the original would. */
class LossyCopier {
  readonly #copies = new Map<object, unknown>();

  constructor(
    private readonly buffers: object[],
    private readonly errors: PackedError[],
  ) {}

  copy(value: unknown, depth: number): unknown {
    if (typeof value === 'function') return `[Function: ${value.name || 'anonymous'}]`;
    if (typeof value === 'symbol') return '[Symbol]';
    if (typeof value !== 'object' || value === null) return value;
    if (this.#copies.has(value)) return this.#copies.get(value);
    try {
      return depth === 0 ? '[Too deep]' : this.#copyObject(value, depth - 1);
    } catch {
      return `[${Object.prototype.toString.call(value).slice('[object '.length)}`;
    }
  }

  addError(error: Error, target: object, depth: number): object {
    const className = errorClasses.find(({ name }) => isA(error, name))?.name ?? 'Error';
    const fields: PackedError['fields'] = [];
    this.#copies.set(error, target);
    this.errors.push({ target, className, fields });
    const own = Object.keys(error);
    const shown = Object(orUndefined(() => shownFormOf(error))) as object;
    const hidden = [...('errors' in error ? ['errors'] : []), ...Object.getOwnPropertyNames(error)];
    for (const name of new Set([...fieldsOfError(error), ...hidden])) {
      const field = readField(error, name, noop);
      // A field that `toJSON` hides or masks can still be read, but a logger does not list it.
      const isListed =
        own.includes(name) && (shown === error || Reflect.get(shown, name) === field);
      fields.push([name, this.copy(field, depth), isListed]);
    }
    return target;
  }

  #copyObject(value: object, depth: number): unknown {
    if (isError(value)) return this.addError(value, new Error(), depth);
    if (Buffer.isBuffer(value)) return (this.buffers.push(value), value);
    const shown = types.isDate(value) ? value : shownFormOf(value);
    if (shown !== value) return this.copy(shown, depth);
    if (types.isMap(value)) {
      const map = this.#remember(value, new Map());
      for (const [key, item] of value) map.set(this.copy(key, depth), this.copy(item, depth));
      return map;
    }
    if (types.isSet(value)) {
      const set = this.#remember(value, new Set());
      for (const item of value) set.add(this.copy(item, depth));
      return set;
    }
    if (!clonesAsFields(value)) return this.#remember(value, structuredClone(value));
    const copy = this.#remember(value, Array.isArray(value) ? new Array(value.length) : {});
    for (const name of Object.keys(value)) {
      const field = readField(value, name, noop);
      // Left out, as JSON would leave them out of a log line.
      if (typeof field === 'function' || typeof field === 'symbol') continue;
      defineField(copy, name, this.copy(field, depth));
    }
    return copy;
  }

  #remember<T>(original: object, copy: T): T {
    this.#copies.set(original, copy);
    return copy;
  }
}

/** Node clones some classes of its own, such as `Blob` and `KeyObject`, whole. */
function keepsClass(value: object): boolean {
  return (
    orUndefined(() => structuredClone(value).constructor.name === value.constructor.name) === true
  );
}

function orUndefined(get: () => unknown): unknown {
  try {
    return get();
  } catch {
    return undefined;
  }
}

/** By name, since `instanceof` fails for errors from another realm. */
function isA(value: object, className: string): boolean {
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === null) return false;
  return prototype.constructor?.name === className || isA(prototype, className);
}
