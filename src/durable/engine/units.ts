// The ends of claims that have effects, which a store writes as units.
import type { Settled, Settlement } from '../store/claims';
import type { RowFilter } from '../store/filters';
import type { Effects } from '../store/transactions';
import type { Consequences } from './flow-driver';
import type { EngineParts } from './parts';

type UnitEnding = Settlement & { readonly consequences?: Consequences | undefined };

/**
 * Answers as `Store.settle` does.
 * @param isRepeat Whether an earlier try may have written them, though its answer was lost.
 */
export async function commitUnits(
  parts: EngineParts,
  endings: readonly UnitEnding[],
  isRepeat: boolean,
): Promise<Settled[]> {
  const { requests, store } = parts;
  const units = endings.map((one) => ({ settlements: [one], ...one.consequences!.effects }));
  const written = await requests.background((call) => store.transactions!.commit(units, call));
  const answers = written.map((): Settled => 'applied');
  const refused = written.flatMap((isWritten, index) => (isWritten ? [] : index));
  if (refused.length === 0) return answers;

  // A claim that was cancelled has yet to end. Giving back any of the others changes nothing.
  const returns = refused.map((index): Settlement => {
    const { claim } = endings[index]!;
    return { claim, next: { state: 'waiting' }, progress: claim, evenIfLate: false };
  });
  const returned = await requests.background((call) => store.settle(returns, call));
  for (const [at, index] of refused.entries()) {
    const answer = returned[at]!;
    if (answer === 'lost' && isRepeat && (await wasDeleted(parts, endings[index]!))) continue;
    if (answer !== 'applied' || !isRepeat) answers[index] = answer === 'applied' ? 'lost' : answer;
  }
  return answers;
}

/** About how much text they write. */
export function bytesOf(effects: Effects | undefined): number {
  if (!effects) return 0;
  const writes = [...(effects.pulses ?? []), ...(effects.records ?? [])];
  return writes.reduce((bytes, { text }) => bytes + (text?.length ?? 0), 0);
}

/**
 * A handled row that is gone was most likely deleted by the write whose answer was lost. To assume so
 * may give a pulse to a flow in memory twice, where to assume otherwise could lose it.
 */
async function wasDeleted(
  { requests, store }: EngineParts,
  { claim, next }: Settlement,
): Promise<boolean> {
  if (next.state !== 'handled') return false;
  const kinds: RowFilter['states'][] = [['delayed', 'waiting', 'retrying', 'running'], ['dead']];
  for (const states of kinds) {
    const filter = { flow: claim.flow, ids: [claim.id], states };
    const { count } = await requests.background((call) => store.count(filter, undefined, call));
    if (count > 0) return false;
  }
  return true;
}
