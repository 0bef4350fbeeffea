import assert from 'node:assert/strict';
import type { DeadLetter } from 'pulsebus';
import { ATTEMPTS, ON_PURPOSE, type Entry } from './durable-flows';

/** An entry whose send has resolved. Its serial is its place in the list. */
export interface Sent {
  entry: Entry;
  delayMs: number;
}

/**
 * Checks that `flow` has one dead letter for each entry that always fails, and has handled every
 * other. Gives its counts.
 */
export function checkAccounts(
  flow: string,
  sent: Sent[],
  handled: number[],
  allLetters: readonly DeadLetter[],
) {
  const letters = allLetters.filter((letter) => letter.flow === flow);
  const [done, dead] = [new Set(handled), new Set(letters.map(({ pulse }) => pulse.pulseId))];
  const wrong = sent.filter(({ entry }) => {
    const isDoomed = entry.failures >= ATTEMPTS;
    return dead.has(entry.pulseId) !== isDoomed || done.has(entry.serial) === isDoomed;
  });
  assert.deepEqual(wrong.slice(0, 5), [], `${flow}: ${wrong.length} were lost or ended wrongly.`);
  assert.equal(done.size + letters.length, sent.length, `${flow}: more ended than were sent.`);
  for (const { error } of letters) assert.equal((error as Error).message, ON_PURPOSE);
  return {
    handled: done.size,
    'dead letters': letters.length,
    repeats: handled.length - done.size,
  };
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
