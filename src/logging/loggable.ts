import { types } from 'node:util';
import { messageOf } from '../core/describe';

const MAX_DEPTH = 64;
const MAX_INLINE_BYTES = 1024;
/** A dozen objects that refer to each other have billions of paths between them. */
const MAX_REPEATED_VALUES = 100_000;

/** A copy of `value` as plain JSON data, keeping what `JSON.stringify` would lose or throw on. */
export function toLoggable(value: unknown): unknown {
  return new Copier().copy(value);
}

class Copier {
  readonly #ancestors: object[] = [];
  readonly #seen = new Set<object>();
  #repeatedValues = 0;

  copy(value: unknown): unknown {
    if (typeof value === 'bigint' || typeof value === 'symbol') return value.toString();
    if (typeof value === 'number') return Number.isFinite(value) ? value : String(value);
    if (typeof value === 'function') return undefined;
    if (typeof value !== 'object' || value === null) return value;
    if (this.#ancestors.includes(value)) return '[Circular]';
    if (this.#ancestors.length >= MAX_DEPTH) return '[Too deep]';
    const isRepeat = this.#seen.has(value);
    if (isRepeat && this.#repeatedValues >= MAX_REPEATED_VALUES) return '[Repeated]';

    this.#seen.add(value);
    this.#ancestors.push(value);
    const copy = readSafely(() => this.#copyObject(value));
    this.#ancestors.pop();
    if (isRepeat && typeof copy === 'object')
      this.#repeatedValues += Object.keys(copy ?? {}).length;
    return copy;
  }

  #copyObject(value: object): unknown {
    if (ArrayBuffer.isView(value))
      return describeBytes(Buffer.from(value.buffer, value.byteOffset, value.byteLength));
    if (types.isAnyArrayBuffer(value)) return describeBytes(Buffer.from(value));
    if (Array.isArray(value) || types.isSet(value))
      return Array.from(value, (item) => this.copy(item));
    if (types.isMap(value)) {
      const hasTextKeys = [...value.keys()].every((key) => typeof key === 'string');
      return this.copy(
        hasTextKeys ? Object.fromEntries(value as Map<string, unknown>) : [...value],
      );
    }
    if (types.isRegExp(value)) return String(value);
    const { toJSON } = value as { toJSON?: unknown };
    const json: unknown = typeof toJSON === 'function' ? toJSON.call(value) : value;
    if (json !== value) return this.copy(json);

    const isError = types.isNativeError(value) || value instanceof Error;
    const names = [
      ...(isError ? ['name', 'message', 'stack', 'cause'] : []),
      ...Object.keys(value),
    ];
    const read = (name: string): unknown => this.copy(Reflect.get(value, name));
    return Object.fromEntries(names.map((name) => [name, readSafely(() => read(name))]));
  }
}

function describeBytes(bytes: Buffer): object {
  const base64 = bytes.length <= MAX_INLINE_BYTES ? bytes.toString('base64') : undefined;
  return { bytes: bytes.length, base64 };
}

/** A getter that throws costs its own field, not the line. */
function readSafely(read: () => unknown): unknown {
  try {
    return read();
  } catch (error) {
    return `[Unreadable: ${messageOf(error)}]`;
  }
}
