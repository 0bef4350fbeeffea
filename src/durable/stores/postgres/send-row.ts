import type { OutgoingMessage } from '../../../bus/contracts/transport';
import { nameOf, typeOf, type Pulse } from '../../../pulse/pulse';
import { writePulse } from '../../format/stored-pulse';
import { isKey, storedKey, storedName, storedPriority } from './names';
import type { SessionParts } from './parts';

/** A longer window would pass the end of PostgreSQL's calendar. */
const MAX_WINDOW_MS = 1000 * 365 * 86_400_000;

/** How many flows each pulse of a call to `pulsebus_send` is stored for, by its place from 1. */
export type FlowCounts = Readonly<Record<number, number>> | null;

export function windowOf({ settings }: Pick<SessionParts, 'settings'>): number {
  return Math.min(settings.duplicateWindowMs, MAX_WINDOW_MS);
}

/** One pulse as `pulsebus_send` takes it, in JSON. Throws if it cannot be stored. */
export function sendRowOf(
  { message, targets, isPublished, delayMs }: OutgoingMessage,
  { pulses, settings }: Pick<SessionParts, 'pulses' | 'settings'>,
): string {
  const { pulse, priority } = message;
  const flows = targets.map(({ flow, key }) => [
    storedName(flow),
    key === undefined ? null : storedKey(key),
  ]);
  return JSON.stringify({
    id: storedName(pulse.pulseId),
    pulse: writePulse(message, pulses, settings.maxPulseBytes),
    priority: storedPriority(priority),
    delay_ms: delayMs,
    flows: Object.fromEntries(flows) as unknown,
    ...(isPublished && { type: storedName(nameOf(typeOf(pulse))), keys: keysOf(pulse) }),
  });
}

/** Any field may be a subscriber's key, and only the database knows who subscribes by now. */
function keysOf(pulse: Pulse): Record<string, string> {
  const fields = Object.entries({ ...pulse, pulseId: pulse.pulseId });
  return Object.fromEntries(
    fields.flatMap(([name, value]) => (isKey(value) ? [[storedName(name), storedKey(value)]] : [])),
  );
}
