import { describe } from '../core/describe';
import { PulseBusError } from '../core/errors';
import { nameOf, Pulse, restoreIdentity, typeOf, type PulseType } from './pulse';

/** A pulse as plain data, on its way to another thread or process. */
export interface WirePulse {
  readonly type: string;
  readonly id: string;
  readonly time: number;
  /** Its own enumerable fields. */
  readonly fields: Readonly<Record<string, unknown>>;
}

export function toWire(pulse: Pulse): WirePulse {
  return {
    type: nameOf(typeOf(pulse)),
    id: pulse.pulseId,
    time: pulse.pulseTime,
    fields: { ...(pulse as object) },
  };
}

/** Makes an instance of `type` without running its constructor. */
export function fromWire<P extends Pulse>(type: PulseType<P>, { id, time, fields }: WirePulse): P {
  const pulse = Reflect.construct(Pulse, [], type) as P;
  restoreIdentity(pulse, id, time);
  for (const name of Object.keys(fields)) {
    // Defined rather than assigned, so that `__proto__` and the names of setters stay data.
    const value = fields[name];
    Object.defineProperty(pulse, name, {
      value,
      writable: true,
      enumerable: true,
      configurable: true,
    });
  }
  return pulse;
}

/** The pulse classes that may arrive from another thread or process, by name. */
export class PulseRegistry {
  readonly #types = new Map<string, Set<PulseType>>();

  constructor(types: Iterable<PulseType> = []) {
    for (const type of types) this.add(type);
  }

  add(type: PulseType): void {
    const name = nameOf(type);
    this.#types.set(name, (this.#types.get(name) ?? new Set<PulseType>()).add(type));
  }

  list(): PulseType[] {
    return [...this.#types.values()].flatMap((types) => [...types]);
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
        `Two pulse classes are called ${describe(name)}, and a pulse crosses threads and processes by name. Give one a name of its own: static readonly type = '…'.`,
      );
    }
    return type;
  }

  revive(wire: WirePulse): Pulse {
    return fromWire(this.typeNamed(wire.type), wire);
  }
}
