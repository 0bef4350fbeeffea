// What a pulse goes through when it comes from code that may differ from this: out of a store, or in an event.
import { PulseBusError } from '../core/errors';
import { shapeOf } from './definition';
import type { Fields } from './fields/revival';
import { parseOver, upgradeFields } from './fields/shape';
import { nameOf, type Pulse, type PulseType } from './pulse';
import { noteSchemaInput } from './schema-input';
import { fromWire } from './wire';

/** @internal */
export interface Arrival {
  readonly id: string;
  readonly time: number;
  readonly idGiven?: boolean;
  /** The version of its fields, if its sender gave one. */
  readonly version: number | undefined;
  /** Whether something other than a bus may have written it. */
  readonly isForeign: boolean;
  /** Gives its fields, revived. Called only for a version that this code knows. */
  decode(): Fields;
}

/** @internal A pulse of a later version than this code's class. */
export class NewerVersionError extends PulseBusError {}

/** @internal Upgrades and parses the fields, and makes a pulse of them. */
export function receive<P extends Pulse>(type: PulseType<P>, arrival: Arrival): P {
  const { id, time, idGiven, isForeign, version = 1 } = arrival;
  const shape = shapeOf(type);
  const name = nameOf(type);
  if (version > shape.version) {
    throw new NewerVersionError(
      'UNREADABLE_PULSE',
      `This ${name} has version ${version}, and this code knows up to version ${shape.version}. Deploy the newer code, then replay it or send it again.`,
    );
  }
  if (isForeign && arrival.version === undefined && shape.version > 1) {
    throw new PulseBusError(
      'INVALID_PULSE',
      `This ${name} came from another system with no version, and its class is at version ${shape.version}, so an upgrade might corrupt it. Have its sender give the version: "pulseversion" in a CloudEvent, or the argument of publish in SQL.`,
    );
  }
  const input = upgradeFields(shape, arrival.decode(), version, name);
  const fields = parseOver(shape, input, name);
  const pulse = fromWire(type, {
    id,
    time,
    idGiven,
    fields: isForeign ? withoutMembers(fields, type) : fields,
  });
  if (shape.schema) noteSchemaInput(pulse, input);
  return pulse;
}

/** A foreign field must not hide `pulseId`, or a method or getter of the class. */
function withoutMembers(fields: Fields, type: PulseType): Fields {
  const isMember = (name: string): boolean => name in type.prototype && !(name in Object.prototype);
  return Object.fromEntries(Object.entries(fields).filter(([name]) => !isMember(name)));
}
