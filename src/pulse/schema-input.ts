// A pulse that has been parsed may be sent on, and is then parsed again. A schema that transforms
// would refuse its own output, or change it a second time, so what it was given is sent instead.
import { isDeepStrictEqual } from 'node:util';
import { defineField } from '../core/fields';
import type { Fields } from './fields/revival';
import { parseOver, type Shape } from './fields/shape';
import { nameOf, typeOf, type Pulse } from './pulse';

const inputs = new WeakMap<Pulse, Fields>();

/** @internal Notes the fields that the schema was given, for a pulse that was made of its output. */
export function noteSchemaInput(pulse: Pulse, input: Fields): void {
  inputs.set(pulse, input);
}

/** @internal What `noteSchemaInput` was told, if anything. */
export function notedSchemaInputOf(pulse: Pulse): Fields | undefined {
  return inputs.get(pulse);
}

/** @internal The fields to check and to write, so that parsing them gives the pulse as it is now. */
export function schemaInputOf(pulse: Pulse, shape: Shape): Fields {
  const fields: Record<string, unknown> = { ...(pulse as object) };
  const input = shape.schema && inputs.get(pulse);
  if (!input) return fields;
  const name = nameOf(typeOf(pulse));
  if (survivesParsing(shape, fields, name)) return fields;
  for (const [field, value] of Object.entries(parseOver(shape, input, name))) {
    // A field that has been changed since counts as its sender's input.
    if (!Object.hasOwn(fields, field) || !isDeepStrictEqual(fields[field], value)) continue;
    if (Object.hasOwn(input, field)) defineField(fields, field, input[field]);
    else delete fields[field];
  }
  return fields;
}

function survivesParsing(shape: Shape, fields: Fields, name: string): boolean {
  try {
    return isDeepStrictEqual(parseOver(shape, fields, name), fields);
  } catch {
    return false;
  }
}
