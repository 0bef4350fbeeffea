// The forms that docs/internals/stored-format.md describes. Every later release must go on reading both.
import type { TransportMessage } from '../../bus/contracts/transport';
import type { OnInstance } from '../../core/crossing';
import { messageOf } from '../../core/describe';
import { hasCode, PulseBusError } from '../../core/errors';
import { aName, anObject, integerFrom } from '../../core/options';
import { NewerVersionError, receive } from '../../pulse/arrival';
import { shapeOf } from '../../pulse/definition';
import { decodeFields, UnknownCodecError } from '../../pulse/fields/decode';
import { encodeFields } from '../../pulse/fields/encode';
import { hasGivenId } from '../../pulse/given-id';
import { nameOf, restoreIdentity, typeOf } from '../../pulse/pulse';
import { schemaInputOf } from '../../pulse/schema-input';
import type { PulseRegistry } from '../../pulse/wire';
import { packFields, unpackFields } from './stored-fields';
import { UnreadablePulse } from './unreadable-pulse';

const LATEST_FORM = 2;

interface StoredPulse extends Omit<TransportMessage, 'pulse'> {
  /** The form, 1 or 2. */
  readonly version: number;
  readonly type: string;
  readonly id: string;
  readonly time: number;
  readonly idGiven?: boolean;
  readonly foreign?: boolean;
  readonly pulseVersion?: number;
  readonly fields: unknown;
  readonly revive?: unknown;
}

/** A stored pulse, or else its stand-in and the reason. */
export type Reading =
  | { readonly message: TransportMessage; readonly pulse: TransportMessage['pulse'] }
  | {
      readonly message?: undefined;
      readonly pulse: UnreadablePulse;
      readonly error: unknown;
      /** There if newer or older code could read it: this process lacks its type, version, form or a codec. */
      readonly lacks?: { readonly type: string; readonly version: number };
    };

type Check = (value: unknown) => boolean;

const isString = (value: unknown): value is string => typeof value === 'string';
const isVersion = integerFrom(1).accepts;
const areHeaders: Check = (value) =>
  anObject.accepts(value) && Object.values(value as object).every(isString);
const optional =
  (accepts: Check): Check =>
  (value) =>
    value === undefined || accepts(value);

const CHECKS = Object.entries<Check>({
  version: isVersion,
  type: isString,
  id: aName.accepts,
  time: Number.isFinite,
  correlationId: isString,
  causationId: optional(isString),
  priority: Number.isFinite,
  headers: optional(areHeaders),
  userHeaders: optional(areHeaders),
  tag: optional(isString),
  pulseVersion: optional(isVersion),
});

/** Throws for a pulse that is too large, or that no consumer with these `pulses` could revive. */
export function writePulse(
  message: TransportMessage,
  pulses: PulseRegistry,
  maxBytes: number,
  writeFormat: 1 | 2 = 1,
  onInstance?: OnInstance,
): string {
  const type = typeOf(message.pulse);
  if (!pulses.has(type)) {
    throw new PulseBusError(
      'UNKNOWN_PULSE_TYPE',
      `${nameOf(type)} goes to a durable flow, but no consumer could revive it. Name its class in a Flow.of(…), or in the bus's "pulses" option.`,
    );
  }
  // Throws if another class has its name.
  pulses.typeNamed(nameOf(type));
  const text = stringify(message, writeFormat, onInstance);
  checkSize(nameOf(type), text, maxBytes);
  return text;
}

/** Never throws. `maxForeignBytes` is for pulses that no bus wrote, and so none has measured. */
export function readPulse(
  text: string,
  pulses: PulseRegistry,
  maxForeignBytes = Infinity,
): Reading {
  let stored: Partial<StoredPulse> = {};
  try {
    stored = parse(text);
    check(stored);
    const { version, id, time, pulseVersion, fields, revive } = stored;
    const type = pulses.typeNamed(stored.type);
    const isForeign = stored.foreign === true;
    if (isForeign) checkSize(nameOf(type), text, maxForeignBytes);
    const pulse = receive(type, {
      id,
      time,
      idGiven: stored.idGiven === true,
      version: pulseVersion,
      isForeign,
      decode: () =>
        version === 1
          ? unpackFields(fields)
          : decodeFields(fields, revive, nameOf(type), {
              codecs: shapeOf(type).codecs,
              target: 'store',
            }),
    });
    const { correlationId, causationId, priority, headers, userHeaders, tag } = stored;
    const message = { pulse, correlationId, causationId, priority, headers, userHeaders, tag };
    return { pulse, message };
  } catch (cause) {
    const error =
      cause instanceof PulseBusError
        ? cause
        : new PulseBusError(
            'UNREADABLE_PULSE',
            `What is stored is malformed, and holds no pulse: ${messageOf(cause)}`,
          );
    const { type, pulseVersion } = stored;
    const version = isVersion(pulseVersion) ? pulseVersion! : 1;
    const lacks = isString(type) && otherCodeMayRead(error) ? { type, version } : undefined;
    return { pulse: standIn(stored, text), error, lacks };
  }
}

function stringify(message: TransportMessage, writeFormat: 1 | 2, onInstance?: OnInstance): string {
  const { pulse, correlationId, causationId, priority, headers, userHeaders, tag } = message;
  const type = nameOf(typeOf(pulse));
  const shape = shapeOf(typeOf(pulse));
  const { version, codecs } = shape;
  const input = schemaInputOf(pulse, shape);
  // A release that knows only form 1 would misread a later version, or a codec's data. It refuses form 2.
  const form = version > 1 || codecs.length > 0 ? 2 : writeFormat;
  try {
    const { fields, revive }: Pick<StoredPulse, 'fields' | 'revive'> =
      form === 1
        ? { fields: packFields(input, type, onInstance) }
        : encodeFields(input, type, { codecs, target: 'store', onInstance });
    // Stores may tell the form and the type from the first characters, so those two come first.
    return JSON.stringify({
      version: form,
      type,
      id: pulse.pulseId,
      time: pulse.pulseTime,
      correlationId,
      causationId,
      priority,
      headers,
      userHeaders,
      tag,
      idGiven: hasGivenId(pulse) || undefined,
      pulseVersion: version > 1 ? version : undefined,
      fields,
      revive,
    } satisfies StoredPulse);
  } catch (error) {
    if (hasCode(error, 'NOT_CLONEABLE')) throw error;
    // The error is left out, since V8 quotes the value that it refuses.
    throw new PulseBusError(
      'NOT_CLONEABLE',
      `${type} cannot be stored. Keep its fields to data that structuredClone takes, nested to a modest depth, with no shared memory and no handle such as a key or a port.`,
    );
  }
}

export function checkSize(name: string, text: string, maxBytes: number): void {
  const bytes = Buffer.byteLength(text);
  if (bytes <= maxBytes) return;
  throw new PulseBusError(
    'PULSE_TOO_LARGE',
    `${name} would take ${bytes} bytes to store, over the transport's maxPulseBytes of ${maxBytes}. Send a reference to the data, or raise the limit.`,
  );
}

function parse(text: string): Partial<StoredPulse> {
  try {
    return (JSON.parse(text) as Partial<StoredPulse> | null) ?? {};
  } catch {
    // The parser's message quotes the text.
    throw new Error('it is not JSON');
  }
}

function check(stored: Partial<StoredPulse>): asserts stored is StoredPulse {
  if (typeof stored.version === 'number' && stored.version > LATEST_FORM) {
    throw new NewerVersionError(
      'UNREADABLE_PULSE',
      `The pulse is stored in format version ${stored.version}, and this release reads up to version ${LATEST_FORM}. Upgrade pulsebus, then replay it.`,
    );
  }
  for (const [name, accepts] of CHECKS) {
    const value = stored[name as keyof StoredPulse];
    if (accepts(value)) continue;
    const isPlain = value === undefined || value === null || typeof value === 'number';
    throw new Error(`"${name}" is ${isPlain ? String(value) : `an invalid ${typeof value}`}`);
  }
}

function otherCodeMayRead(error: PulseBusError): boolean {
  return (
    error.code === 'UNKNOWN_PULSE_TYPE' ||
    error instanceof NewerVersionError ||
    error instanceof UnknownCodecError
  );
}

function standIn({ type, id, time }: Partial<StoredPulse>, text: string): UnreadablePulse {
  const pulse = new UnreadablePulse(isString(type) ? type : undefined, text);
  if (isString(id)) restoreIdentity(pulse, id, typeof time === 'number' ? time : pulse.pulseTime);
  return pulse;
}
