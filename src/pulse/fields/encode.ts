import { types } from 'node:util';
import {
  cloneKindOf,
  cloneProblemOf,
  isDense,
  isScalar,
  notCloneable,
  showPath,
  WALK_FAILED,
  type OnInstance,
} from '../../core/crossing';
import { hasCode, type PulseBusError } from '../../core/errors';
import { immediate } from '../../core/options';
import { codecFor, type Codec } from './codec';
import { isoTextOf } from './iso-text';
import {
  MAX_DEPTH,
  VIEW_CLASSES,
  type Fields,
  type Path,
  type Revival,
  type Target,
} from './revival';

/** @internal */
export interface EncodeOptions {
  readonly codecs: readonly Codec[];
  readonly target: Target;
  readonly onInstance?: OnInstance;
}

/** @internal */
export interface EncodedFields {
  readonly fields: Fields;
  /** Absent if the fields are whole as they are. */
  readonly revive?: readonly Revival[];
}

type Key = Path[number];

/** Where a value lies in the encoded fields. */
interface Place {
  readonly parent: Place | undefined;
  readonly key: Key;
  readonly depth: number;
  /** For an object, what it was encoded as and roughly how many bytes that takes, once that is known. */
  encoded?: unknown;
  size?: number;
  hasCodec?: true;
}

/** Roughly the bytes that a value takes, apart from its text. */
const VALUE_SIZE = 8;
/** An object that is reached again is repeated, for other languages' sake, until the repeats take this many bytes. */
const MAX_REPEATED_SIZE = 65_536;

/**
 * @internal Gives a copy of `fields` that `target` can hold, and the list that revives it. Throws
 * `NOT_CLONEABLE`, with a path from `name` and no value, for what would not arrive whole.
 */
export function encodeFields(fields: object, name: string, options: EncodeOptions): EncodedFields {
  const encoder = new Encoder(name, options);
  try {
    const encoded = encoder.value(fields, undefined, '') as Fields;
    return { fields: encoded, revive: encoder.revive.length > 0 ? encoder.revive : undefined };
  } catch (cause) {
    throw hasCode(cause, 'NOT_CLONEABLE') ? cause : notCloneable(name, '', WALK_FAILED, { cause });
  }
}

class Encoder {
  readonly revive: Revival[] = [];
  readonly #places = new Map<object, Place>();
  #size = 0;
  #repeatedSize = 0;
  #errorsOpen = 0;

  constructor(
    private readonly name: string,
    private readonly options: EncodeOptions,
  ) {}

  value(value: unknown, parent: Place | undefined, key: Key): unknown {
    this.#size += typeof value === 'string' ? value.length + VALUE_SIZE : VALUE_SIZE;
    if (isJsonScalar(value)) return value;
    const place: Place = {
      parent,
      key,
      depth: parent ? parent.depth + 1 : 0,
      encoded: null,
      size: undefined,
    };
    if (typeof value !== 'object') return this.#primitive(value, place);
    const first = this.#places.get(value!);
    if (first) return this.#repeat(first, place);
    if (place.depth >= MAX_DEPTH) throw this.#refuse(place, 'it is nested too deeply');

    this.#places.set(value!, place);
    const sizeBefore = this.#size;
    const prototype: unknown = Object.getPrototypeOf(value);
    if (Array.isArray(value) && prototype === Array.prototype)
      place.encoded = this.#array(value, place);
    else if (prototype === Object.prototype) place.encoded = this.#fields(value!, place);
    else place.encoded = this.#instance(value!, place);
    place.size = this.#size - sizeBefore + VALUE_SIZE;
    if (this.options.target === 'event') this.#places.delete(value!);
    return place.encoded;
  }

  #primitive(value: unknown, place: Place): unknown {
    if (this.options.target === 'thread') return value;
    if (value === undefined) return this.#mark('undefined', place, null);
    if (value === 0) return this.#mark('negative-zero', place, 0);
    if (typeof value === 'number' || typeof value === 'bigint')
      return this.#mark(typeof value, place, String(value));
    throw this.#refuse(place, `it is a ${typeof value}. Send plain data`);
  }

  #repeat(first: Place, place: Place): unknown {
    const { encoded, size = Infinity } = first;
    if (this.options.target === 'event' || (first.hasCodec && size === Infinity))
      throw this.#refuse(place, 'it holds itself. Leave out the circular reference');
    this.#mark('same', place, null, pathOf(first));
    // Each level takes at least VALUE_SIZE, so the size bounds the depth that a repeat adds.
    const fits =
      this.#repeatedSize + size <= MAX_REPEATED_SIZE && place.depth + size / VALUE_SIZE < MAX_DEPTH;
    if (!fits || this.options.target === 'thread') return null;
    this.#repeatedSize += size;
    this.#size += size;
    return encoded;
  }

  #fields(value: object, place: Place): Fields {
    // The copy has each key as its own already, so assigning to `__proto__` below sets no prototype.
    const copy: Record<string, unknown> = { ...value };
    for (const key in copy) {
      if (!Object.prototype.hasOwnProperty.call(copy, key)) continue;
      const field = copy[key];
      this.#size += key.length;
      if (field === undefined && this.options.target === 'event') delete copy[key];
      else {
        const encoded = this.value(field, place, key);
        if (!Object.is(encoded, field)) copy[key] = encoded;
      }
    }
    return copy;
  }

  #array(array: readonly unknown[], place: Place): unknown {
    if (this.options.target === 'event' || isDense(array)) return this.#items(array, place);
    return this.#mark('sparse-array', place, this.#fields(array, place), array.length);
  }

  #items(items: readonly unknown[], place: Place): unknown[] {
    const copy: unknown[] = [];
    for (let index = 0; index < items.length; index++)
      copy.push(this.value(items[index], place, index));
    return copy;
  }

  #instance(value: object, place: Place): unknown {
    const { codecs, target, onInstance } = this.options;
    const codec = codecFor(value, codecs);
    if (codec) return this.#coded(value, codec, place);
    const kind = cloneKindOf(value);
    if (target === 'event' && (kind === 'fields' || kind === 'opaque') && hasToJson(value))
      return this.value(value.toJSON(), place.parent, place.key);
    // An error's cause is whatever was thrown, so it is kept as far as it can be.
    const problem = this.#errorsOpen > 0 ? undefined : cloneProblemOf(value);
    if (problem && target === 'thread') return value;
    if (problem) throw this.#refuse(place, `${problem}, or give its class a codec`);

    if (kind === 'map' || kind === 'set')
      return this.#mark(kind, place, this.#items([...(value as Iterable<unknown>)], place));
    if (kind === 'fields' || kind === 'opaque') {
      onInstance?.(value);
      return Array.isArray(value) ? this.#array(value, place) : this.#fields(value, place);
    }
    if (target === 'thread') return value;
    return kind === 'error' ? this.#error(value as Error, place) : this.#builtIn(value, place);
  }

  #coded(value: object, codec: Codec, place: Place): unknown {
    let data: unknown;
    try {
      data = immediate('encode', codec.encode(value));
    } catch (cause) {
      throw this.#refuse(place, `the codec "${codec.name}" threw`, { cause });
    }
    if (typeof data === 'object' && data && codecFor(data, this.options.codecs))
      throw this.#refuse(place, `the codec "${codec.name}" must encode it as plain data`);
    place.hasCodec = true;
    // The data and the instance have one path, so nothing else may refer to the data by it.
    const isNew = typeof data === 'object' && data !== null && !this.#places.has(data);
    const encoded = this.value(data, place.parent, place.key);
    if (isNew) this.#places.delete(data as object);
    return this.#mark('codec', place, encoded, codec.name);
  }

  #error(error: Error, place: Place): unknown {
    const listed = Object.keys(error);
    const names = new Set(['name', 'message', 'stack', 'code', ...listed, 'cause']);
    if (this.options.target === 'event') names.delete('stack');
    // An object that only inherits from Error is cloned as any other object is.
    const keepsObjects = !types.isNativeError(error);
    const entries = [...names]
      .map((name): [string, unknown] => [name, Reflect.get(error, name)])
      .filter(([name, value]) =>
        name === 'cause'
          ? Object.hasOwn(error, name)
          : isScalar(value) || (keepsObjects && listed.includes(name)),
      );
    this.#errorsOpen++;
    const fields = this.#fields(Object.fromEntries(entries), place);
    this.#errorsOpen--;
    return this.#mark(
      'error',
      place,
      fields,
      listed.filter((name) => Object.hasOwn(fields, name)),
    );
  }

  #builtIn(value: object, place: Place): unknown {
    if (types.isDate(value)) return this.#mark('date', place, isoTextOf(value));
    if (types.isRegExp(value))
      return this.#mark('regexp', place, `/${value.source}/${value.flags}`);
    if (types.isBoxedPrimitive(value))
      return this.#mark('boxed', place, this.value(value.valueOf(), place.parent, place.key));
    if (types.isArrayBuffer(value)) return this.#bytes(Buffer.from(value), 'ArrayBuffer', place);
    const className = Buffer.isBuffer(value)
      ? 'Buffer'
      : (Reflect.get(value, Symbol.toStringTag) as string);
    if (!ArrayBuffer.isView(value) || !(className === 'Buffer' || VIEW_CLASSES.includes(className)))
      throw this.#refuse(place, 'it is shared memory. Send a copy');
    return this.#bytes(
      Buffer.from(value.buffer, value.byteOffset, value.byteLength),
      className,
      place,
    );
  }

  #bytes(bytes: Buffer, className: string, place: Place): unknown {
    return this.#mark('bytes', place, this.value(bytes.toString('base64'), place, ''), className);
  }

  /** Lists the value at `place` for revival, and gives `encoded`. */
  #mark(kind: string, place: Place, encoded: unknown, detail?: unknown): unknown {
    const path = pathOf(place);
    this.revive.push(detail === undefined ? [kind, path] : [kind, path, detail]);
    return encoded;
  }

  #refuse(place: Place, problem: string, options?: { cause: unknown }): PulseBusError {
    return notCloneable(this.name, showPath(pathOf(place)), problem, options);
  }
}

function isJsonScalar(value: unknown): boolean {
  if (typeof value === 'number') return Number.isFinite(value) && !Object.is(value, -0);
  return typeof value === 'string' || typeof value === 'boolean' || value === null;
}

function pathOf(place: Place): Path {
  const path = new Array<Key>(place.depth);
  for (let at = place; at.parent; at = at.parent) path[at.depth - 1] = at.key;
  return path;
}

/** @internal */
export function hasToJson(value: object): value is { toJSON(): unknown } {
  return typeof (value as { toJSON?: unknown }).toJSON === 'function';
}
