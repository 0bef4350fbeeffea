// What the pending pulses and the dead letters in a bus's memory have in common.
import type { PendingPulse } from '../../bus/contracts/managing';
import type { Listed, Reading, Selection } from '../../bus/contracts/pulse-place';
import type { Envelope } from '../../bus/delivery/envelope';
import { storedNamesOf } from '../../pulse/definition';
import { typeOf } from '../../pulse/pulse';
import { invalidPosition } from './places';

/** The name of the place. No flow has it, since a flow's name is not empty. */
export const MEMORY = '';

/** Ids come last, since reading one may have to make it. */
export function matches(selection: Selection, envelope: Envelope, time: number): boolean {
  const { type, tag, pulseId, correlationId, before = Infinity } = selection;
  const { pulse, metadata } = envelope;
  if (time >= before || (tag !== undefined && metadata.tag !== tag)) return false;
  if (typeof type === 'function' && !(pulse instanceof type)) return false;
  if (typeof type === 'string' && !storedNamesOf(typeOf(pulse)).includes(type)) return false;
  return (
    (pulseId === undefined || envelope.pulse.pulseId === pulseId) &&
    (correlationId === undefined || envelope.correlationId === correlationId)
  );
}

export function commonFieldsOf(
  envelope: Envelope,
): Pick<PendingPulse, 'pulse' | 'correlationId' | 'tag'> {
  const {
    pulse,
    correlationId,
    metadata: { tag },
  } = envelope;
  return { pulse, correlationId, ...(tag !== undefined && { tag }) };
}

/** The part of `all` that `reading` asks for, in the order of their positions. */
export function pageOf<T>(
  all: readonly T[],
  { limit, after, newestFirst }: Reading,
  positionOf: (one: T) => number,
  listedOf: (one: T) => Omit<Listed, 'position'>,
): { listed: Listed[]; next?: string } {
  if (after !== undefined && !/^\d+$/.test(after)) throw invalidPosition('find');
  const direction = newestFirst ? -1 : 1;
  const rest = all
    .map((one) => ({ one, position: positionOf(one) }))
    .filter(({ position }) => after === undefined || direction * (position - Number(after)) > 0)
    .sort((a, b) => direction * (a.position - b.position));
  const listed = rest
    .slice(0, limit)
    .map(({ one, position }) => ({ ...listedOf(one), position: String(position) }));
  return { listed, next: rest.length > limit ? listed.at(-1)!.position : undefined };
}
