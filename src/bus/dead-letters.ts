import { changedPulse, notHandledError } from '../pulse/changed-pulse';
import type { Pulse } from '../pulse/pulse';
import type { Envelope } from './delivery/envelope';
import type { LaneState } from './delivery/lane';
import type { Parts } from './parts';
import type { DeadLetterEntry } from './reporting/ledger';

export type Which = (entry: DeadLetterEntry) => boolean;
export type Change = (pulse: Pulse) => Pulse;

/** Replays the chosen letters of those in memory, or none if `which` or `change` throws. Gives how many. */
export function replayLetters(
  parts: Pick<Parts, 'ledger' | 'admission' | 'acceptor' | 'intake' | 'router'>,
  which: Which,
  change: Change | undefined,
): number {
  const { ledger, admission, acceptor, intake, router } = parts;
  admission.checkOpen(intake.senderOf(undefined) !== undefined);
  const copyOf = ({ envelope, lane }: DeadLetterEntry): Envelope => {
    if (!change) return envelope.copy();
    const pulse = changedPulse(envelope.pulse, change);
    const { lanes, durable } = router.routeOf(pulse);
    const takers: LaneState[] = [...lanes, ...durable];
    if (lane && !takers.includes(lane)) throw notHandledError(lane.plan.name, pulse);
    return envelope.copy(pulse);
  };
  const chosen = new Map([...ledger.deadLetters].filter(which).map((one) => [one, copyOf(one)]));
  discardLetters(parts, (entry) => chosen.has(entry));
  for (const [{ lane }, envelope] of chosen) acceptor.replay(envelope, lane);
  return chosen.size;
}

/** `which` must not throw. Gives how many. */
export function discardLetters({ ledger }: Pick<Parts, 'ledger'>, which: Which): number {
  const all = ledger.deadLetters.takeAll();
  for (const entry of all) if (!which(entry)) ledger.deadLetters.push(entry);
  return all.length - ledger.deadLetters.size;
}
