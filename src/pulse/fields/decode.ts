import { showPath } from '../../core/crossing';
import { describe } from '../../core/describe';
import { PulseBusError } from '../../core/errors';
import { anObject, immediate } from '../../core/options';
import type { Codec } from './codec';
import { CONTAINERS, LEAVES, WRONG } from './kinds';
import { MAX_DEPTH, type Fields, type Path, type Target } from './revival';

/** @internal */
export interface DecodeOptions {
  readonly codecs: readonly Codec[];
  readonly target: Target;
}

/** @internal Fields that name a codec which this code lacks. Other code may have it. */
export class UnknownCodecError extends PulseBusError {}

/** A place in the encoded fields. */
interface Slot {
  readonly holder: Record<string | number, unknown>;
  readonly key: string | number;
}

interface Step extends Slot {
  readonly kind: string;
  readonly path: Path;
  readonly detail: unknown;
  readonly original: Slot | undefined;
  readonly container: { value: object; fill(): void } | undefined;
}

/**
 * @internal Revives, in place, what `encodeFields` gave. Takes any input, in time linear in its
 * size, and throws `UNREADABLE_PULSE` with a path from `name` and no value.
 */
export function decodeFields(
  fields: unknown,
  revive: unknown,
  name: string,
  options: DecodeOptions,
): Fields {
  if (!anObject.accepts(fields)) throw unreadable(name, 'its fields are not an object');
  if (options.target !== 'thread' && isTooDeep(fields as object))
    throw unreadable(name, `its fields are nested more than ${MAX_DEPTH} deep`);
  if (revive === undefined) return fields as Fields;
  if (!Array.isArray(revive)) throw unreadable(name, 'what it says to revive is not a list');
  const revived = new Decoder(fields, name, options).run(revive);
  if (anObject.accepts(revived)) return revived as Fields;
  throw unreadable(name, 'its fields are not an object');
}

class Decoder {
  readonly #root: Slot;
  /** For the JSON of each container, the container. */
  #containers: Map<unknown, object> | undefined;
  #decoded: Set<unknown> | undefined;

  constructor(
    fields: unknown,
    private readonly name: string,
    private readonly options: DecodeOptions,
  ) {
    this.#root = { holder: { fields }, key: 'fields' };
  }

  run(revive: readonly unknown[]): unknown {
    // Every path is followed before anything changes, so none can lead into a revived object.
    const steps = revive.map((revival) => this.#plan(revival));
    // Each key is the holder's own, so assigning to `__proto__` sets no prototype.
    for (const step of steps) step.holder[step.key] = this.#make(step);
    return this.#root.holder.fields;
  }

  #plan(revival: unknown): Step {
    const [kind, path, detail] = (Array.isArray(revival) ? revival : []) as [
      unknown,
      Path,
      unknown,
    ];
    if (typeof kind !== 'string')
      throw unreadable(this.name, 'an entry of what it says to revive has no kind');
    const { holder, key } = this.#follow(path);
    if (this.options.target === 'event' && (kind === 'same' || kind === 'sparse-array'))
      throw this.#wrong(path, `is marked "${kind}", which an event may not use`);
    const original = kind === 'same' ? this.#follow(detail) : undefined;
    const container = CONTAINERS.has(kind)
      ? this.#open(kind, path, holder[key], detail)
      : undefined;
    return { holder, key, kind, path, detail, original, container };
  }

  #follow(path: unknown): Slot {
    if (!Array.isArray(path) || !path.every(isKey))
      throw unreadable(this.name, 'a path in what it says to revive is not a list of keys');
    let { holder, key } = this.#root;
    for (const next of path) {
      const value = holder[key];
      const isThere = Array.isArray(value) ? typeof next === 'number' : anObject.accepts(value);
      if (!isThere || !Object.hasOwn(value as object, next))
        throw this.#wrong(path, 'is to be revived, but is not there');
      holder = value as Slot['holder'];
      key = next;
    }
    return { holder, key };
  }

  #open(kind: string, path: Path, json: unknown, detail: unknown): Step['container'] {
    this.#containers ??= new Map();
    if (this.#containers.has(json)) throw this.#wrong(path, 'is to be revived twice');
    const container = this.#checked(kind, path, CONTAINERS.get(kind)!, json, detail);
    this.#containers.set(json, container.value);
    return container;
  }

  #make({ holder, key, kind, path, detail, original, container }: Step): unknown {
    if (container) {
      container.fill();
      return container.value;
    }
    if (original) {
      const value = original.holder[original.key];
      if (typeof value !== 'object' || value === null)
        throw this.#wrong(path, 'refers to no object');
      return this.#containers?.get(value) ?? value;
    }
    if (kind === 'codec') return this.#decode(holder[key], detail, path);
    const leaf = LEAVES.get(kind);
    if (!leaf) throw this.#wrong(path, `is of the unknown kind ${describe(kind)}`);
    return this.#checked(kind, path, leaf, holder[key], detail);
  }

  #decode(data: unknown, codecName: unknown, path: Path): unknown {
    if (typeof codecName !== 'string') throw this.#wrong(path, 'names no codec');
    const codec = this.options.codecs.find(({ name }) => name === codecName);
    if (!codec) {
      throw new UnknownCodecError(
        'UNREADABLE_PULSE',
        `${this.name}${showPath(path)} needs the codec ${describe(codecName)}, which this code lacks. Add it to "codecs".`,
      );
    }
    this.#decoded ??= new Set();
    if (typeof data === 'object' && this.#decoded.has(data))
      throw this.#wrong(path, 'is to be revived twice');
    try {
      const value = immediate('decode', (codec.decode as (data: unknown) => unknown)(data));
      this.#decoded.add(value);
      return value;
    } catch (cause) {
      throw this.#wrong(path, `made the codec "${codec.name}" throw`, { cause });
    }
  }

  #checked<T>(
    kind: string,
    path: Path,
    make: (json: unknown, detail: unknown) => T | typeof WRONG,
    json: unknown,
    detail: unknown,
  ): T {
    try {
      const made = make(json, detail);
      if (made !== WRONG) return made;
    } catch {
      // The built-in constructors quote the value that they refuse.
    }
    throw this.#wrong(path, `is no valid "${kind}"`);
  }

  #wrong(path: Path, problem: string, options?: { cause: unknown }): PulseBusError {
    return unreadable(this.name, `fields${showPath(path)} ${problem}`, options);
  }
}

function isKey(key: unknown): key is string | number {
  return typeof key === 'string' || typeof key === 'number';
}

/** Goes a level at a time, since recursion is what such input would break. */
function isTooDeep(json: object): boolean {
  let level = [json];
  for (let depth = 0; level.length > 0; depth++) {
    if (depth >= MAX_DEPTH) return true;
    const next: object[] = [];
    const add = (value: unknown): unknown => typeof value === 'object' && value && next.push(value);
    for (const holder of level) {
      if (Array.isArray(holder)) holder.forEach(add);
      else for (const key in holder) add((holder as Fields)[key]);
    }
    level = next;
  }
  return false;
}

function unreadable(name: string, problem: string, options?: { cause: unknown }): PulseBusError {
  return new PulseBusError('UNREADABLE_PULSE', `${name} cannot be read: ${problem}.`, options);
}
