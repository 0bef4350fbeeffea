import type { OnInstance } from '../core/crossing';
import { describe } from '../core/describe';
import { PulseBusError } from '../core/errors';
import { defineField } from '../core/fields';
import { shapeOf, storedNamesOf } from './definition';
import { decodeFields } from './fields/decode';
import { encodeFields } from './fields/encode';
import type { Fields, Revival } from './fields/revival';
import { giveId, hasGivenId } from './given-id';
import { nameOf, Pulse, restoreIdentity, typeOf, type PulseType } from './pulse';
import { notedSchemaInputOf, noteSchemaInput } from './schema-input';

/** A pulse as plain data, on its way to another thread or process. */
export interface WirePulse {
  readonly type: string;
  readonly id: string;
  readonly time: number;
  readonly idGiven?: boolean;
  /** Its own enumerable fields, encoded if its class has codecs. */
  readonly fields: Fields;
  readonly revive?: readonly Revival[];
  /** What its schema made it of, so that the other side can send it on without transforming it twice. */
  readonly schemaInput?: WireFields;
}

type WireFields = Pick<WirePulse, 'fields' | 'revive'>;

/** A pulse's own enumerable fields. */
export function fieldsOf(pulse: Pulse): Fields {
  return { ...(pulse as object) };
}

/** For a structured clone, which takes care of all but the instances that have a codec. */
export function toWire(pulse: Pulse): WirePulse {
  const type = typeOf(pulse);
  let wire: WirePulse = {
    type: nameOf(type),
    id: pulse.pulseId,
    time: pulse.pulseTime,
    ...encode(type, fieldsOf(pulse)),
  };
  if (hasGivenId(pulse)) wire = { ...wire, idGiven: true };
  const input = notedSchemaInputOf(pulse);
  return input ? { ...wire, schemaInput: encode(type, input) } : wire;
}

function encode(type: PulseType, fields: Fields): WireFields {
  const { codecs } = shapeOf(type);
  if (codecs.length === 0) return { fields };
  return encodeFields(fields, nameOf(type), { codecs, target: 'thread' });
}

function decode(type: PulseType, { fields, revive }: WireFields): Fields {
  if (!revive) return fields;
  const { codecs } = shapeOf(type);
  return decodeFields(fields, revive, nameOf(type), { codecs, target: 'thread' });
}

/** Tells `onInstance` of each instance in a pulse that would reach a thread as a plain object. */
export function findInstances(pulse: Pulse, onInstance: OnInstance): void {
  const type = typeOf(pulse);
  const { codecs } = shapeOf(type);
  encodeFields(fieldsOf(pulse), nameOf(type), { codecs, target: 'thread', onInstance });
}

/** Makes an instance of `type` without running its constructor. */
export function fromWire<P extends Pulse>(type: PulseType<P>, wire: Omit<WirePulse, 'type'>): P {
  const { id, time, idGiven, schemaInput } = wire;
  const fields = decode(type, wire);
  const pulse = Reflect.construct(Pulse, [], type) as P;
  (idGiven ? giveId : restoreIdentity)(pulse, id, time);
  for (const name of Object.keys(fields)) defineField(pulse, name, fields[name]);
  if (schemaInput) noteSchemaInput(pulse, decode(type, schemaInput));
  return pulse;
}

/** The pulse classes that may arrive from another thread or process, by name or former name. */
export class PulseRegistry {
  readonly #types = new Map<string, Set<PulseType>>();

  constructor(types: Iterable<PulseType> = []) {
    for (const type of types) this.add(type);
  }

  add(type: PulseType): void {
    for (const name of storedNamesOf(type))
      this.#types.set(name, (this.#types.get(name) ?? new Set<PulseType>()).add(type));
  }

  list(): PulseType[] {
    return [...new Set([...this.#types.values()].flatMap((types) => [...types]))];
  }

  has(type: PulseType): boolean {
    return this.#types.get(nameOf(type))?.has(type) ?? false;
  }

  /** The one class called `name`. Throws if there is none, or more than one. */
  typeNamed(name: string): PulseType {
    const [type, other] = this.#types.get(name) ?? [];
    if (!type) {
      throw new PulseBusError(
        'UNKNOWN_PULSE_TYPE',
        `No pulse class called ${describe(name)} is known here. Name it in a Flow.of(…), or in the bus's "pulses" option.`,
      );
    }
    if (other) {
      throw new PulseBusError(
        'INVALID_PULSE',
        `Two pulse classes are called ${describe(name)}, and a pulse crosses threads and processes by name. Give one a name of its own: static readonly type = '…'. Names in "formerTypes" count too.`,
      );
    }
    return type;
  }

  revive(wire: WirePulse): Pulse {
    return fromWire(this.typeNamed(wire.type), wire);
  }
}
