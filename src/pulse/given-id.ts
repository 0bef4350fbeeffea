import { restoreIdentity, type Pulse } from './pulse';

const given = new WeakSet<Pulse>();

/** Gives a pulse an id that its sender chose. Unlike a UUID, it may be that of a pulse of another type too. */
export function giveId(pulse: Pulse, id: string, time = pulse.pulseTime): void {
  restoreIdentity(pulse, id, time);
  given.add(pulse);
}

export function hasGivenId(pulse: Pulse): boolean {
  return given.has(pulse);
}
