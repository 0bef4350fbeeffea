import { PulseBusError } from '../core/errors';
import { giveId, hasGivenId } from './given-id';
import { checkPulse, nameOf, restoreIdentity, typeOf, type Pulse } from './pulse';

/** What `change` makes of a dead letter's pulse, with that pulse's id and time. */
export function changedPulse(pulse: Pulse, change: (pulse: Pulse) => Pulse): Pulse {
  const changed = change(pulse);
  checkPulse('The "change" of deadLetters.replay', changed);
  (hasGivenId(pulse) ? giveId : restoreIdentity)(changed, pulse.pulseId, pulse.pulseTime);
  return changed;
}

export function notHandledError(flow: string, changed: Pulse): PulseBusError {
  return new PulseBusError(
    'INVALID_PULSE',
    `The "change" of deadLetters.replay gave a ${nameOf(typeOf(changed))}, which flow ${flow} does not handle. Give a pulse that it does.`,
  );
}
