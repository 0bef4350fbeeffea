import { types } from 'node:util';
import { defineField, fieldsOfError, shownFormOf } from '../fields';

const MAX_CHARACTERS = 32_768;
const MAX_STRING_LENGTH = 8192;
const MAX_DEPTH = 32;
/** About what a number, or a field's punctuation, takes in a line. */
const VALUE_COST = 16;
const MARK = '[Truncated]';

/**
 * `value` itself if it fits in a log line, or else a copy with its excess cut. All that is left
 * keeps its path, so that a logger's redaction still finds it.
 */
export function truncate<T>(value: T): T {
  const copier = new BoundedCopier();
  const copy = copier.copy(value);
  return copier.hasCut ? (copy as T) : value;
}

class BoundedCopier {
  hasCut = false;
  #left = MAX_CHARACTERS;
  readonly #ancestors = new Set<object>();

  copy(value: unknown): unknown {
    this.#left -= VALUE_COST;
    if (typeof value === 'string') return this.#copyString(value);
    if (typeof value !== 'object' || value === null) return value;
    if (this.#ancestors.has(value)) return '[Circular]';
    if (this.#left < 0 || this.#ancestors.size >= MAX_DEPTH) return this.#cut();
    this.#ancestors.add(value);
    const copy = this.#copyObject(value);
    this.#ancestors.delete(value);
    return copy;
  }

  #copyString(text: string): string {
    const room = Math.max(0, Math.min(this.#left, MAX_STRING_LENGTH));
    this.#left -= Math.min(text.length, room);
    return text.length <= room ? text : text.slice(0, room) + this.#cut();
  }

  #copyObject(value: object): unknown {
    if (ArrayBuffer.isView(value))
      return (this.#left -= 4 * value.byteLength) < 0 ? this.#cut() : value;
    // An error keeps its class and its fields, since the logger has a serializer for it.
    const isError = types.isNativeError(value) || value instanceof Error;
    const shown = isError ? value : shownFormOf(value);
    if (shown !== value) return this.copy(shown);

    const prototype = isError ? (Object.getPrototypeOf(value) as object) : Object.prototype;
    const copy = Array.isArray(value) ? [] : (Object.create(prototype) as object);
    for (const name of isError ? fieldsOfError(value) : Object.keys(value)) {
      const isLast = (this.#left -= name.length) < 0;
      const field = isLast ? this.#cut() : this.copy(Reflect.get(value, name));
      const isEnumerable = Object.prototype.propertyIsEnumerable.call(value, name);
      defineField(copy, name.slice(0, MAX_STRING_LENGTH), field, isEnumerable);
      if (isLast) break;
    }
    return copy;
  }

  #cut(): string {
    this.hasCut = true;
    return MARK;
  }
}
