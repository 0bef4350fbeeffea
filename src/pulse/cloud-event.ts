import { describe, kindOf } from '../core/describe';
import { hasCode, PulseBusError } from '../core/errors';
import {
  aName,
  anObject,
  arrayOf,
  checkOptions,
  checkValue,
  required,
  rule,
  type Rule,
} from '../core/options';
import { NewerVersionError, receive } from './arrival';
import { shapeOf } from './definition';
import { decodeFields } from './fields/decode';
import { encodeFields } from './fields/encode';
import type { PulseOf } from './flow';
import { aPulseType, checkPulse, nameOf, typeOf, type Pulse, type PulseType } from './pulse';
import { schemaInputOf } from './schema-input';
import { PulseRegistry } from './wire';

/** An event of CloudEvents 1.0, in its structured JSON form. */
export type CloudEvent = {
  specversion: '1.0';
  /** The `pulseId`. */
  id: string;
  source: string;
  type: string;
  /** The `pulseTime`, as ISO text. */
  time: string;
  datacontenttype: 'application/json';
  /** The version of the pulse's class. */
  pulseversion: number;
  /** How to revive what JSON lacks, such as dates, if the data holds any. Other systems can ignore it. */
  pulserevive?: string;
  /** The pulse's fields, as plain JSON. */
  data: Record<string, unknown>;
};

/** What `toCloudEvent` takes. */
export interface CloudEventOptions {
  /** A URI reference that names the sender, such as `/billing`. */
  readonly source: string;
}

const MAX_ID_LENGTH = 256;

const optional = ({ takes, accepts }: Rule): Rule =>
  rule(takes, (value) => value === undefined || value === null || accepts(value));
const textLike = (takes: string, pattern: RegExp): Rule =>
  rule(takes, (value) => typeof value === 'string' && pattern.test(value));

const aSource = textLike('a URI reference, such as "/billing"', /^[\w\-.~:/?#[\]@!$&'()*+,;=%]+$/);
const aTime = textLike(
  'an RFC 3339 time',
  /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)$/i,
);

const ATTRIBUTES = Object.entries<Rule>({
  specversion: rule('"1.0"', (value) => value === '1.0'),
  id: rule(
    `text of 1 to ${MAX_ID_LENGTH} characters`,
    (id) => aName.accepts(id) && (id as string).length <= MAX_ID_LENGTH,
  ),
  source: aName,
  type: aName,
  time: optional(
    rule(aTime.takes, (time) => aTime.accepts(time) && !Number.isNaN(Date.parse(time as string))),
  ),
  // An attribute that came in an HTTP header is text.
  pulseversion: optional(
    rule(
      'a whole number from 1',
      (value) =>
        ['number', 'string'].includes(typeof value) && /^[1-9]\d{0,8}$/.test(String(value)),
    ),
  ),
  pulserevive: optional(aName),
  data: optional(
    rule('a JSON object', (data) => anObject.accepts(data) && !ArrayBuffer.isView(data)),
  ),
  data_base64: optional(rule('left out, since only JSON in "data" is read', () => false)),
});

/**
 * Gives a pulse as a CloudEvent, for `JSON.stringify`.
 *
 * @example
 * const body = JSON.stringify(toCloudEvent(orderPaid, { source: '/billing' }));
 */
export function toCloudEvent(pulse: Pulse, options: CloudEventOptions): CloudEvent {
  checkPulse('toCloudEvent', pulse);
  checkOptions('toCloudEvent', options ?? {}, { source: required(aSource) });
  const type = nameOf(typeOf(pulse));
  const shape = shapeOf(typeOf(pulse));
  const { version, codecs } = shape;
  const input = schemaInputOf(pulse, shape);
  const { fields, revive } = encodeFields(input, type, { codecs, target: 'event' });
  return {
    specversion: '1.0',
    id: pulse.pulseId,
    source: options.source,
    type,
    time: new Date(pulse.pulseTime).toISOString(),
    datacontenttype: 'application/json',
    pulseversion: version,
    ...(revive && { pulserevive: JSON.stringify(revive) }),
    data: fields,
  };
}

/**
 * Makes a pulse of one of `types` from an untrusted CloudEvent. It is upgraded and parsed, and has
 * the event's id and time, so a durable flow takes a repeated event once.
 *
 * Throws `UNKNOWN_PULSE_TYPE` for another type, `UNREADABLE_PULSE` for a version that is newer than
 * the class's, and `INVALID_PULSE` for anything else that is wrong with the event.
 *
 * @example
 * await conduit.send(fromCloudEvent(request.body, [OrderPaid, Refunded]));
 */
export function fromCloudEvent<Types extends readonly PulseType[]>(
  event: unknown,
  types: Types,
): PulseOf<Types> {
  checkValue('fromCloudEvent', 'types', types, arrayOf(aPulseType));
  const { id, type: name, time, pulseversion, pulserevive, data } = checked(event);
  const type = classNamed(name!, types);
  const { codecs } = shapeOf(type);
  try {
    return receive(type, {
      id: id!,
      idGiven: true,
      time: time ? Date.parse(time) : Date.now(),
      version: pulseversion ? Number(pulseversion) : undefined,
      isForeign: true,
      decode: () => {
        // Decoding works in place, and the event is the caller's.
        const fields = parsed('data', () => JSON.stringify(data ?? {}));
        const revive = pulserevive ? parsed('pulserevive', () => pulserevive) : undefined;
        return decodeFields(fields, revive, nameOf(type), { codecs, target: 'event' });
      },
    }) as PulseOf<Types>;
  } catch (error) {
    if (error instanceof NewerVersionError || !hasCode(error, 'UNREADABLE_PULSE')) throw error;
    const { message, cause } = error as Error;
    throw new PulseBusError('INVALID_PULSE', message, cause === undefined ? undefined : { cause });
  }
}

function checked(event: unknown): Partial<CloudEvent> {
  if (!anObject.accepts(event))
    throw invalidEvent(`it is ${kindOf(event)}. Pass the parsed JSON of one event`);
  for (const [name, { takes, accepts }] of ATTRIBUTES) {
    if (!accepts(Reflect.get(event as object, name)))
      throw invalidEvent(`"${name}" must be ${takes}`);
  }
  return event as Partial<CloudEvent>;
}

function classNamed(name: string, types: readonly PulseType[]): PulseType {
  try {
    return new PulseRegistry(types).typeNamed(name);
  } catch (error) {
    if (!hasCode(error, 'UNKNOWN_PULSE_TYPE')) throw error;
    throw new PulseBusError(
      'UNKNOWN_PULSE_TYPE',
      `The CloudEvent's type ${describe(name)} is that of no class given to fromCloudEvent.`,
    );
  }
}

function parsed(attribute: string, text: () => string): unknown {
  try {
    return JSON.parse(text());
  } catch {
    // The parser's message quotes the text.
    throw invalidEvent(`"${attribute}" is not JSON, or is nested too deeply`);
  }
}

function invalidEvent(problem: string): PulseBusError {
  return new PulseBusError('INVALID_PULSE', `The CloudEvent is not valid: ${problem}.`);
}
