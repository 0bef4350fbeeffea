// The form that docs/stored-format.md describes. Every later release must go on reading version 1.
import type { TransportMessage } from '../../bus/contracts/transport';
import { messageOf } from '../../core/describe';
import { hasCode, PulseBusError } from '../../core/errors';
import { aName, anObject } from '../../core/options';
import { giveId, hasGivenId } from '../../pulse/given-id';
import { nameOf, restoreIdentity, typeOf } from '../../pulse/pulse';
import { fromWire, toWire, type PulseRegistry } from '../../pulse/wire';
import { packFields, unpackFields } from './stored-fields';
import { UnreadablePulse } from './unreadable-pulse';

const VERSION = 1;

interface StoredPulse extends Omit<TransportMessage, 'pulse'> {
  readonly version: number;
  readonly type: string;
  readonly id: string;
  readonly time: number;
  readonly idGiven?: true;
  readonly fields: unknown;
}

/** A stored pulse, or else its stand-in and the reason. */
export type Reading =
  | { readonly message: TransportMessage; readonly pulse: TransportMessage['pulse'] }
  | {
      readonly message?: undefined;
      readonly pulse: UnreadablePulse;
      readonly error: unknown;
      /** There if newer or older code could read it: this process lacks its type, version or form. */
      readonly lacks?: { readonly type: string; readonly version: number };
    };

const isString = (value: unknown): value is string => typeof value === 'string';

const areHeaders = (value: unknown): boolean =>
  value === undefined ||
  (anObject.accepts(value) && Object.values(value as object).every(isString));

const CHECKS = Object.entries<(value: unknown) => boolean>({
  version: (value) => value === VERSION,
  type: isString,
  id: aName.accepts,
  time: Number.isFinite,
  correlationId: isString,
  causationId: (value) => value === undefined || isString(value),
  priority: Number.isFinite,
  headers: areHeaders,
  userHeaders: areHeaders,
  tag: (value) => value === undefined || isString(value),
});

/** Throws for a pulse that is too large, or that no consumer with these `pulses` could revive. */
export function writePulse(
  message: TransportMessage,
  pulses: PulseRegistry,
  maxBytes: number,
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
  const text = stringify(message);
  const bytes = Buffer.byteLength(text);
  if (bytes <= maxBytes) return text;
  throw new PulseBusError(
    'PULSE_TOO_LARGE',
    `${nameOf(type)} would take ${bytes} bytes to store, over the transport's maxPulseBytes of ${maxBytes}. Send a reference to the data, or raise the limit.`,
  );
}

/** Never throws. */
export function readPulse(text: string, pulses: PulseRegistry): Reading {
  let stored: Partial<StoredPulse> = {};
  try {
    stored = parse(text);
    check(stored);
    const { type, id, time, correlationId, causationId, priority, headers, userHeaders, tag } =
      stored;
    const pulse = fromWire(pulses.typeNamed(type), {
      type,
      id,
      time,
      fields: unpackFields(stored.fields),
    });
    if (stored.idGiven === true) giveId(pulse, id);
    const message = { pulse, correlationId, causationId, priority, headers, userHeaders, tag };
    return { pulse, message };
  } catch (cause) {
    const error =
      cause instanceof PulseBusError
        ? cause
        : unreadable(`What is stored is malformed, and holds no pulse: ${messageOf(cause)}`);
    return { pulse: standIn(stored, text), error };
  }
}

function stringify({
  pulse,
  correlationId,
  causationId,
  priority,
  headers,
  userHeaders,
  tag,
}: TransportMessage): string {
  try {
    const { type, id, time, fields } = toWire(pulse);
    return JSON.stringify({
      version: VERSION,
      type,
      id,
      time,
      correlationId,
      causationId,
      priority,
      headers,
      userHeaders,
      tag,
      idGiven: hasGivenId(pulse) || undefined,
      fields: packFields(fields, type),
    } satisfies StoredPulse);
  } catch (error) {
    if (hasCode(error, 'NOT_CLONEABLE')) throw error;
    // The error is left out, since V8 quotes the value that it refuses.
    throw new PulseBusError(
      'NOT_CLONEABLE',
      `${nameOf(typeOf(pulse))} cannot be stored. Keep its fields to data that structuredClone takes, nested to a modest depth, with no shared memory and no handle such as a key or a port.`,
    );
  }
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
  if (typeof stored.version === 'number' && stored.version > VERSION) {
    throw unreadable(
      `The pulse is stored in format version ${stored.version}, and this release reads up to version ${VERSION}. Upgrade pulsebus, then replay it.`,
    );
  }
  for (const [name, accepts] of CHECKS) {
    const value = stored[name as keyof StoredPulse];
    if (accepts(value)) continue;
    const isPlain = value === undefined || value === null || typeof value === 'number';
    throw new Error(`"${name}" is ${isPlain ? String(value) : `an invalid ${typeof value}`}`);
  }
}

function unreadable(message: string): PulseBusError {
  return new PulseBusError('UNREADABLE_PULSE', message);
}

function standIn({ type, id, time }: Partial<StoredPulse>, text: string): UnreadablePulse {
  const pulse = new UnreadablePulse(isString(type) ? type : undefined, text);
  if (isString(id)) restoreIdentity(pulse, id, typeof time === 'number' ? time : pulse.pulseTime);
  return pulse;
}
