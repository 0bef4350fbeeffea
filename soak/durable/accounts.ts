import assert from 'node:assert/strict';
import type { DeadLetter } from 'pulsebus';
import { Counts } from '../round';
import type { Entry } from './bus';
import { CHARGES, type Order } from './checkout';
import { ON_PURPOSE, RETRY, type Effect } from './site';

/** A delay that no soak sees the end of. */
export const NEVER_MS = 365 * 86_400_000;

/** An entry whose send has resolved. Its serial is its place in the list. */
export interface Sent {
  entry: Entry;
  delayMs: number;
  /** By flow. A cancel whose answer was lost may have taken effect all the same, which is `unknown`. */
  cancels: Record<string, 'counted' | 'unknown'>;
}

export interface SentOrder {
  order: Order;
  isCancelled: boolean;
}

type End = 'handled' | 'dead letters' | 'cancelled';

function allowedEnds({ entry, delayMs, cancels }: Sent, flow: string): End[] {
  const uncancelled = entry.failures >= RETRY.attempts ? 'dead letters' : 'handled';
  if (delayMs === NEVER_MS) return cancels[flow] ? ['cancelled'] : [];
  if (!cancels[flow]) return [uncancelled];
  // An attempt that was running when it was cancelled may still have had its effect.
  const mayHaveEnded = cancels[flow] === 'unknown' || uncancelled === 'handled';
  return mayHaveEnded ? ['cancelled', uncancelled] : ['cancelled'];
}

/** Checks that each entry has ended in `flow` in one way, and as it should. Gives the counts. */
export function checkAccounts(
  flow: string,
  sent: Sent[],
  handled: number[],
  allLetters: readonly DeadLetter[],
): Counts {
  const letters = allLetters.filter((letter) => letter.flow === flow);
  const [done, dead] = [new Set(handled), new Set(letters.map(({ pulse }) => pulse.pulseId))];
  const counts = new Counts();
  const wrong = sent.filter((one) => {
    const { pulseId, serial } = one.entry;
    const end = dead.has(pulseId) ? 'dead letters' : done.has(serial) ? 'handled' : 'cancelled';
    counts.add(end);
    return !allowedEnds(one, flow).includes(end);
  });
  assert.deepEqual(wrong.slice(0, 5), [], `${flow}: ${wrong.length} were lost or ended wrongly.`);
  const ends = done.size + letters.length + (counts.get('cancelled') ?? 0);
  assert.equal(ends, sent.length, `${flow}: more ended than were sent.`);
  for (const { error } of letters) assert.equal((error as Error).message, ON_PURPOSE);
  return counts.set('repeats', handled.length - done.size);
}

/** A delayed entry takes its place when it is due, so it has none to check. */
export function checkKeyOrder(sent: Sent[], journal: number[]): void {
  const latest = new Map<number, number>();
  for (const serial of journal) {
    const { entry, delayMs } = sent[serial]!;
    if (delayMs > 0) continue;
    assert(serial > (latest.get(entry.account) ?? -1), `Entry ${serial} is out of key order.`);
    latest.set(entry.account, serial);
  }
}

/** Checks that each order is paid and shipped, or refunded for each charge, exactly once. */
export function checkOrders(orders: SentOrder[], journal: Effect[]): Counts {
  const effects = orders.map((): Effect[] => []);
  for (const effect of journal) if (effect.kind !== 'post') effects[effect.serial]!.push(effect);
  const counts = new Counts();
  for (const { order, isCancelled } of orders) {
    const own = effects[order.serial]!;
    const partsOf = (kind: string) =>
      own
        .filter((one) => one.kind === kind)
        .map(({ part }) => part)
        .sort();
    const found = {
      charges: partsOf('charge'),
      ships: partsOf('ship'),
      refunds: partsOf('refund'),
    };
    const mayGiveUp = isCancelled || order.patienceMs < NEVER_MS;
    const ships = !order.failsAt && (!mayGiveUp || found.ships.length > 0);
    const charges = [...new Set(found.charges)];
    const expected = ships
      ? { charges: CHARGES, ships: [0], refunds: [] }
      : { charges, ships: [], refunds: charges };
    assert.deepEqual({ order, isCancelled, ...found }, { order, isCancelled, ...expected });
    counts.add(ships ? 'shipped' : charges.length > 0 ? 'refunded' : 'never charged');
  }
  return counts;
}
