import { getHeapStatistics } from 'node:v8';
import type { Claim } from '../store/rows';
import { namesOf, type FlowQueue } from './flow-queue';
import type { EngineParts } from './parts';
import type { Routine } from './routines';

const RENEWALS_PER_LEASE = 4;
/** A renewal also finds the claims that have been cancelled, should the notice be lost. */
const MAX_RENEWAL_MS = 1000;
const SOON_MS = 50;
const MAX_RECOVERY_MS = 5000;
const MIN_RENEWAL_TIMEOUT_MS = 2000;
/** How long a new process lets the others renew, in case it has started just after an outage. */
const STARTING_GRACE_MS = 2000;
/** A held pulse takes its text and its revived copy, each at up to two bytes a character. */
const HEAP_SHARE = 1 / 16;

/** A claim that this process holds, from its arrival until its end is written. */
export interface Held {
  readonly claim: Claim;
  readonly queue: FlowQueue;
  /** When the store was last asked, with success, to hold it. */
  confirmedAt: number;
  /** Whether it has been cancelled, or taken back. */
  isVoid: boolean;
  /** Set while its attempt runs. */
  onCancel: (() => void) | undefined;
}

/** Keeps this process's hold on its claims, and ends that of silent processes. */
export class Leases {
  readonly renewing: Routine;
  readonly #held = new Set<Held>();
  readonly #leaseMs: number;
  #freeBytes = getHeapStatistics().heap_size_limit * HEAP_SHARE;
  #answeredAt: number | undefined;
  #recoversFrom = 0;

  constructor(
    private readonly parts: EngineParts,
    private readonly queues: readonly FlowQueue[],
  ) {
    this.#leaseMs = parts.settings.redeliverAfterMs;
    this.renewing = parts.routines.add('renew the leases', () => this.#run());
  }

  get size(): number {
    return this.#held.size;
  }

  /** How much more text this process should claim, over all its flows. */
  get freeBytes(): number {
    return this.#freeBytes;
  }

  /** Claims that are under way count too, or many flows at once could each take all that is free. */
  reserving<T>(bytes: number, claim: () => Promise<T>): Promise<T> {
    this.#freeBytes -= bytes;
    return claim().finally(() => (this.#freeBytes += bytes));
  }

  hold(claim: Claim, queue: FlowQueue, confirmedAt: number): Held {
    const held = { claim, queue, confirmedAt, isVoid: false, onCancel: undefined };
    this.#held.add(held);
    this.#freeBytes -= claim.text.length;
    return held;
  }

  release(held: Held): void {
    if (this.#held.delete(held)) this.#freeBytes += held.claim.text.length;
  }

  /** For a notice that a claim may have been cancelled. Many such calls share one renewal. */
  renewSoon(): void {
    if (this.#held.size > 0) this.renewing.runIn(SOON_MS);
  }

  /** After a freeze a claim may be another process's, and must not begin here out of its key's order. */
  isSure({ isVoid, confirmedAt }: Held, now: number): boolean {
    return !isVoid && now - confirmedAt < this.#leaseMs;
  }

  async #run(): Promise<number | void> {
    if (this.queues.length === 0) return;
    const timeoutMs = Math.max(this.#leaseMs / RENEWALS_PER_LEASE, MIN_RENEWAL_TIMEOUT_MS);
    await this.#renew(timeoutMs);
    if (this.#mayRecover()) await this.#recover(timeoutMs);
    return Math.min(this.#leaseMs / RENEWALS_PER_LEASE, MAX_RENEWAL_MS);
  }

  /** It asks even when it holds nothing, so as to know whether the others could have renewed. */
  async #renew(timeoutMs: number): Promise<void> {
    const { requests, store, upkeepClock } = this.parts;
    const all = [...this.#held];
    const claims = all.map(({ claim }) => claim);
    const askedAt = upkeepClock.now();
    const answers = await requests.background(
      (call) => store.renew(claims, this.#leaseMs, call),
      timeoutMs,
    );
    for (const [index, held] of all.entries()) {
      if (answers[index] === 'held') held.confirmedAt = askedAt;
      else held.isVoid = true;
      if (answers[index] === 'cancelled') held.onCancel?.();
    }
  }

  /** Nobody could renew during an outage, so after one every process gets a whole lease to do so. */
  #mayRecover(): boolean {
    const now = this.parts.upkeepClock.now();
    const silentMs = now - (this.#answeredAt ?? now);
    if (this.#answeredAt === undefined)
      this.#recoversFrom = now + Math.min(this.#leaseMs, STARTING_GRACE_MS);
    else if (silentMs > this.#leaseMs * (1 - 1 / RENEWALS_PER_LEASE))
      this.#recoversFrom = now + this.#leaseMs;
    this.#answeredAt = now;
    return now >= this.#recoversFrom;
  }

  async #recover(timeoutMs: number): Promise<void> {
    const { requests, store, upkeepClock, log } = this.parts;
    const restMs = Math.min(this.#leaseMs / RENEWALS_PER_LEASE, MAX_RECOVERY_MS);
    this.#recoversFrom = upkeepClock.now() + restMs;
    // After a freeze, this process may have handled one of its own, and not yet have written that.
    const held = [...this.#held].map(({ claim }) => claim);
    const count = await requests.background(
      (call) => store.recover(namesOf(this.queues), held, call),
      timeoutMs,
    );
    if (count === 0) return;
    log.warn({ count }, 'Pulses that a silent process held are queued again');
    for (const queue of this.queues) queue.wake?.();
  }
}
