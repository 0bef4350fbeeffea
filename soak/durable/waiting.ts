// How the soak waits: through refusals, and never for longer than a stall.
import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Nexus, PulseBusError } from 'pulsebus';

const MAX_STALL_MS = 45_000;

/** Makes the same request again for as long as the transport refuses it. */
export async function untilAnswered<T>(
  request: () => Promise<T>,
  onRefusal?: () => void,
): Promise<T> {
  for (;;) {
    try {
      return await request();
    } catch (error) {
      if ((error as PulseBusError).code !== 'TRANSPORT_FAILED') throw error;
      onRefusal?.();
      await sleep(50);
    }
  }
}

/** Fails the soak if `step` does not end in time. `describe` is asked only then. */
export function unlessStalled<T>(step: Promise<T>, describe: () => string): Promise<T> {
  const timer = setTimeout(() => assert.fail(`Stalled ${describe()}`), MAX_STALL_MS);
  return step.finally(() => clearTimeout(timer));
}

/** Waits until every pulse that is stored now has ended. So one blocked key fails, though the rest moves. */
export async function awaitRecovery(nexus: Nexus, fault: string): Promise<void> {
  const before = new Date();
  let left: unknown = 'The store does not answer.';
  async function poll(): Promise<void> {
    for (;;) {
      const { items } = await untilAnswered(() => nexus.pending.find({ before }, { limit: 3 }));
      if (items.length === 0) return;
      left = items;
      await sleep(100);
    }
  }
  await unlessStalled(poll(), () => `after "${fault}". Still there: ${JSON.stringify(left)}`);
}
