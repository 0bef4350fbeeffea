// The limits that both transports keep to, which no option sets.
import { Deadline } from '../../core/deadline';
import { sleep } from '../../core/collections/waiters';
import type { TransportSettings } from './options';

const UNLIMITED_CONCURRENCY = 1000;
const MAX_CLOSE_MS = 1000;
const MAX_IDLE_POLL_MS = 100;

/** `Infinity` is bounded too, since a process must not take a whole backlog into memory. */
export function boundedConcurrency(concurrency: number): number {
  return concurrency === Infinity ? UNLIMITED_CONCURRENCY : concurrency;
}

/** How long closing waits for the server to take the last outcomes. */
export function closingDeadline({ sendTimeoutMs }: TransportSettings): Deadline {
  return new Deadline().limit({ timeoutMs: Math.min(sendTimeoutMs, MAX_CLOSE_MS) });
}

/** Asks less and less often, since no server tells when all processes are idle. */
export async function pollWhile(isBusy: () => Promise<boolean>): Promise<void> {
  for (let ms = 1; await isBusy(); ms = Math.min(2 * ms, MAX_IDLE_POLL_MS)) await sleep(ms);
}
