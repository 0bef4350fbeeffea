import { types } from 'node:util';
import { messageOf } from '../../core/describe';
import { defineField, fieldsOfError, readField, shownFormOf } from '../../core/fields';

const MAX_DEPTH = 64;
const MAX_INLINE_BYTES = 1024;
/** A dozen objects that refer to each other have billions of paths between them. */
const MAX_REPEATED_VALUES = 100_000;
/** Looking for repeats is costly, so it begins only after this many objects. */
const UNTRACKED_OBJECTS = 64;
const MAX_SIZE = 2_000_000;
/** Besides its text, each value counts as this many characters. JSON takes at most 6 bytes for each. */
const VALUE_SIZE = 5;
export const TRUNCATED = '[Truncated]';

interface Limits {
  readonly textLength: number;
  readonly items: number;
}

const WHOLE: Limits = { textLength: Infinity, items: Infinity };
const ABRIDGED: Limits = { textLength: 1024, items: 100 };

export interface LoggableCopy {
  readonly value: unknown;
  /** About how many characters it takes as JSON. */
  readonly size: number;
  readonly isTruncated: boolean;
}

/** A copy of `value` as plain JSON data of bounded size, with what `JSON.stringify` would lose or throw on. */
export function toLoggable(value: unknown): unknown {
  return copyLoggable(value).value;
}

/** One that is over `maxSize` is abridged throughout, so that a huge field does not push out the rest. */
export function copyLoggable(original: unknown, maxSize = MAX_SIZE): LoggableCopy {
  let copier = new Copier(maxSize, WHOLE);
  let value = copier.copy(original);
  const isTruncated = copier.size > maxSize;
  if (isTruncated) value = (copier = new Copier(maxSize, ABRIDGED)).copy(original);
  return { value, size: copier.size, isTruncated };
}

class Copier {
  size = 0;
  readonly #ancestors: object[] = [];
  #seen: Set<object> | undefined;
  #objects = 0;
  #repeatedValues = 0;

  constructor(
    private readonly maxSize: number,
    private readonly limits: Limits,
  ) {}

  copy(value: unknown): unknown {
    this.size += VALUE_SIZE;
    if (typeof value === 'string') return this.#copyText(value);
    if (typeof value === 'number') return Number.isFinite(value) ? value : String(value);
    if (typeof value === 'bigint' || typeof value === 'symbol')
      return this.#copyText(value.toString());
    if (typeof value === 'function') return undefined;
    if (typeof value !== 'object' || value === null) return value;
    if (this.#ancestors.includes(value)) return '[Circular]';
    if (this.#ancestors.length >= MAX_DEPTH) return '[Too deep]';
    const isRepeat = this.#seen?.has(value) === true;
    if (isRepeat && this.#repeatedValues >= MAX_REPEATED_VALUES) return '[Repeated]';

    if (++this.#objects > UNTRACKED_OBJECTS) (this.#seen ??= new Set()).add(value);
    this.#ancestors.push(value);
    let copy: unknown;
    try {
      copy = this.#copyObject(value);
    } catch (error) {
      copy = this.#copyText(unreadable(error));
    }
    this.#ancestors.pop();
    if (isRepeat && typeof copy === 'object')
      this.#repeatedValues += Object.keys(copy ?? {}).length;
    return copy;
  }

  #copyText(text: string): string {
    const { textLength } = this.limits;
    const copy = text.length > textLength ? text.slice(0, textLength) + TRUNCATED : text;
    this.size += copy.length;
    return copy;
  }

  #copyObject(value: object): unknown {
    if (Array.isArray(value)) return this.#copyItems(value);
    if (ArrayBuffer.isView(value))
      return this.#copyBytes(Buffer.from(value.buffer, value.byteOffset, value.byteLength));
    // Each test of a kind is a call into Node, and most objects are of none of these.
    if (Symbol.toStringTag in value || Symbol.match in value) {
      if (types.isAnyArrayBuffer(value)) return this.#copyBytes(Buffer.from(value));
      if (types.isSet(value)) return this.#copyItems(value);
      if (types.isMap(value)) return this.#copyMap(value);
      if (types.isRegExp(value)) return this.#copyText(String(value));
    }
    const shown = shownFormOf(value);
    if (shown !== value) return this.copy(shown);

    const isError = value instanceof Error || ('stack' in value && types.isNativeError(value));
    return this.#copyFields(value, isError ? fieldsOfError(value) : Object.keys(value));
  }

  #copyMap(map: Map<unknown, unknown>): unknown {
    const hasTextKeys = [...map.keys()].every((key) => typeof key === 'string');
    return hasTextKeys
      ? this.copy(Object.fromEntries(map as Map<string, unknown>))
      : this.#copyItems(map);
  }

  #copyItems(items: Iterable<unknown>): unknown[] {
    const copy: unknown[] = [];
    for (const item of items) {
      if (this.#isFull(copy.length)) return [...copy, TRUNCATED];
      copy.push(this.copy(item));
    }
    return copy;
  }

  #copyFields(value: object, names: readonly string[]): object {
    const copy: Record<string, unknown> = {};
    for (let index = 0; index < names.length; index++) {
      if (this.#isFull(index)) return { ...copy, [TRUNCATED]: names.length - index };
      const name = this.#copyText(names[index]!);
      const field = this.copy(readField(value, names[index]!, unreadable));
      if (name !== '__proto__') copy[name] = field;
      else defineField(copy, name, field);
    }
    return copy;
  }

  #copyBytes(bytes: Buffer): object {
    const base64 = bytes.length <= MAX_INLINE_BYTES ? bytes.toString('base64') : undefined;
    this.size += 2 * VALUE_SIZE + (base64?.length ?? 0);
    return { bytes: bytes.length, base64 };
  }

  #isFull(items: number): boolean {
    return items >= this.limits.items || this.size > this.maxSize;
  }
}

/** What stands for a value that threw `error` when it was read. */
export function unreadable(error: unknown): string {
  return `[Unreadable: ${messageOf(error)}]`;
}
