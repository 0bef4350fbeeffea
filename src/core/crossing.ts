// Which values survive a structured clone. Threads and transports both ask here, so that they agree.
import { types } from 'node:util';
import { PulseBusError } from './errors';

/** How a clone treats the instances of one class. */
export type Kind = 'fields' | 'map' | 'set' | 'bytes' | 'buffer' | 'error' | 'built-in' | 'opaque';

interface ClassTraits {
  readonly kind: Kind;
  readonly isPlain: boolean;
  readonly hasPrivateFields: boolean;
  readonly hasGetters: boolean;
}

/** A use of a `#private` field, as written or as TypeScript, esbuild, Babel and SWC compile it. */
const PRIVATE_FIELD =
  /\bthis\.#[\p{ID_Continue}$]+(?![\p{ID_Continue}$(])|(?:PrivateField|__private|_private_field_)\w+\)?\(this\b/u;
const MAX_PATH_LENGTH = 200;
export const WALK_FAILED = 'it is nested too deeply, or a getter in it threw';

const traitsByPrototype = new WeakMap<object, ClassTraits>();
const PLAIN: ClassTraits = {
  kind: 'fields',
  isPlain: true,
  hasPrivateFields: false,
  hasGetters: false,
};

/** Throws `NOT_CLONEABLE`, with its path and never its value, for anything that would not arrive whole. */
export function checkCrosses(value: unknown, rootName: string): void {
  findAlteredParts(value, rootName);
}

/** What crosses between threads besides data, though it could not be stored. */
export interface Exemptions {
  readonly transferred?: readonly object[];
  /** Asked about an instance that would be refused. */
  readonly keepsClass?: (instance: object) => boolean;
}

/** Told of each instance of a class that will arrive as a plain object. */
export type OnInstance = (instance: object) => void;

/**
 * Checks as `checkCrosses` does, and gives the Buffers and errors in `value`. A clone may drop their
 * class and an error's fields, so the receiver has to restore those.
 */
export function findAlteredParts(
  value: unknown,
  rootName: string,
  exemptions: Exemptions = {},
  onInstance?: OnInstance,
): object[] {
  const walk = new CloneCheck(exemptions, onInstance);
  let refusal: Refusal | undefined;
  try {
    refusal = walk.visit(value);
  } catch (cause) {
    throw notCloneable(rootName, '', WALK_FAILED, { cause });
  }
  if (refusal === undefined) return walk.altered;
  throw notCloneable(rootName, refusal.path, refusal.problem);
}

export function notCloneable(
  rootName: string,
  path: string,
  problem: string,
  options?: { cause: unknown },
): PulseBusError {
  const message = `${rootName}${shortened(path)} cannot be cloned: ${problem}.`;
  return new PulseBusError('NOT_CLONEABLE', message, options);
}

/** A path as code would write it, such as `.lines[0].price`, cut to a length that suits a message. */
export function showPath(keys: readonly (string | number)[]): string {
  return shortened(keys.slice(0, MAX_PATH_LENGTH).map(stepToKey).join(''));
}

function shortened(path: string): string {
  return path.length > MAX_PATH_LENGTH ? `${path.slice(0, MAX_PATH_LENGTH)}…` : path;
}

/** How a clone treats `value`. */
export function cloneKindOf(value: object): Kind {
  return traitsOf(value).kind;
}

/** Why `value` itself would not arrive whole, whatever it holds. */
export function cloneProblemOf(value: object): string | undefined {
  return problemWith(value, traitsOf(value));
}

/** Whether an array has no holes and no named properties. */
export function isDense(array: readonly unknown[]): boolean {
  const keys = Object.keys(array);
  const { length } = array;
  return keys.length === length && (length === 0 || keys.at(-1) === `${length - 1}`);
}

/** Whether a stored error keeps a field with this value. An object may lead to sockets and credentials. */
export function isScalar(value: unknown): boolean {
  return value === null || ['string', 'number', 'boolean', 'bigint'].includes(typeof value);
}

/** Whether `value` is an error, of this realm or another. */
export function isError(value: unknown): value is Error {
  return typeof value === 'object' && value !== null && traitsOf(value).kind === 'error';
}

/** Whether a clone of `value` is an array or a plain object of its enumerable fields. */
export function clonesAsFields(value: object): boolean {
  return traitsOf(value).kind === 'fields';
}

interface Refusal {
  path: string;
  readonly problem: string;
}

class CloneCheck {
  readonly altered: object[] = [];
  readonly #seen: Set<object>;
  readonly #keepsClass: Exemptions['keepsClass'];

  constructor(
    { transferred, keepsClass }: Exemptions,
    private readonly onInstance?: OnInstance,
  ) {
    this.#seen = new Set(transferred);
    this.#keepsClass = keepsClass;
  }

  visit(value: unknown): Refusal | undefined {
    if (typeof value === 'function' || typeof value === 'symbol')
      return { path: '', problem: `it is a ${typeof value}. Send plain data` };
    if (typeof value !== 'object' || value === null || this.#seen.has(value)) return undefined;
    this.#seen.add(value);

    const traits = traitsOf(value);
    const problem = problemWith(value, traits);
    if (problem) return this.#keepsClass?.(value) ? undefined : { path: '', problem };
    if (traits.kind === 'buffer' || traits.kind === 'error') this.altered.push(value);
    else if (traits.kind === 'fields' && !traits.isPlain) this.onInstance?.(value);

    const items = itemsOf(value, traits.kind);
    for (let index = 0; index < items.length; index++) {
      const refusal = this.visit(items[index]);
      if (refusal === undefined) continue;
      refusal.path = stepTo(index, value, traits.kind) + refusal.path;
      return refusal;
    }
    return undefined;
  }
}

function problemWith(value: object, traits: ClassTraits): string | undefined {
  if (types.isProxy(value)) return 'it is a Proxy. Send a plain copy';
  if (traits.isPlain || !hidesState(value, traits)) return undefined;
  const { constructor } = Object.getPrototypeOf(value) as { constructor?: { name?: string } };
  return `it is an instance of ${constructor?.name || 'a class'}, whose state a clone leaves behind. Send its data as a string or as plain fields`;
}

function hidesState(value: object, { kind, hasPrivateFields, hasGetters }: ClassTraits): boolean {
  if (kind === 'error' || kind === 'buffer' || kind === 'bytes') return false;
  if (kind === 'opaque' || hasPrivateFields) return true;
  const hasFields = Object.keys(value).length > 0;
  // A clone of a Map, a Set or a Date takes its contents, and none of its fields.
  if (kind !== 'fields') return hasFields;
  return !hasFields && !Array.isArray(value) && (hasGetters || Reflect.ownKeys(value).length > 0);
}

function itemsOf(value: object, kind: Kind): unknown[] {
  if (kind === 'fields') return Object.values(value);
  if (kind === 'set') return [...(value as Set<unknown>)];
  return kind === 'map' ? [...(value as Map<unknown, unknown>)].flat() : [];
}

/** A Map's keys are data, so its entries go by position. */
function stepTo(index: number, value: object, kind: Kind): string {
  if (kind === 'set') return `.values()[${index}]`;
  if (kind === 'map') return `.${index % 2 === 0 ? 'keys' : 'values'}()[${index >> 1}]`;
  return stepToKey(Object.keys(value)[index] ?? '');
}

function stepToKey(key: string | number): string {
  if (typeof key === 'number') return `[${key}]`;
  if (/^[a-z_$][\w$]*$/i.test(key)) return `.${key}`;
  return `[${/^\d+$/.test(key) ? key : JSON.stringify(key)}]`;
}

function traitsOf(value: object): ClassTraits {
  const prototype = Object.getPrototypeOf(value) as object | null;
  if (prototype === Object.prototype || prototype === Array.prototype || !prototype) return PLAIN;
  let traits = traitsByPrototype.get(prototype);
  if (!traits) traitsByPrototype.set(prototype, (traits = examine(value, prototype)));
  return traits;
}

function examine(value: object, prototype: object): ClassTraits {
  const chain: object[] = [];
  for (let at: unknown = prototype; Object.getPrototypeOf(at); at = Object.getPrototypeOf(at)) {
    // A pulse inside another value crosses as its fields: its id and time are no part of its data.
    if (!Object.hasOwn(at as object, 'pulseId')) chain.push(at as object);
  }

  return {
    kind: chain.some(({ constructor }) => constructor?.name === 'Error')
      ? 'error'
      : kindOfInstance(value),
    isPlain: chain.length === 0,
    hasPrivateFields: chain.some(
      ({ constructor }) =>
        typeof constructor === 'function' &&
        PRIVATE_FIELD.test(Function.prototype.toString.call(constructor)),
    ),
    hasGetters: chain.some((one) =>
      Object.values(Object.getOwnPropertyDescriptors(one)).some((member) => 'get' in member),
    ),
  };
}

function kindOfInstance(value: object): Kind {
  if (Buffer.isBuffer(value)) return 'buffer';
  if (ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value) || types.isStringObject(value))
    return 'bytes';
  if (types.isMap(value)) return 'map';
  if (types.isSet(value)) return 'set';
  if (types.isDate(value) || types.isRegExp(value) || types.isBoxedPrimitive(value))
    return 'built-in';
  // Promises, weak collections, iterators and the like have a tag, and nothing that can be listed.
  return Symbol.toStringTag in value && Object.keys(value).length === 0 ? 'opaque' : 'fields';
}
