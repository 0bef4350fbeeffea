import type { CancelledError } from './contracts/dead-letter';
import type { PendingState } from './contracts/managing';
import type { Delivery } from './delivery/delivery';
import type { Envelope } from './delivery/envelope';
import type { LaneState } from './delivery/lane';
import { MemoryLane } from './lanes/memory-lane';
import type { Parts } from './parts';

/** A pulse that one flow in memory has yet to handle. */
export type Pending = Delivery<MemoryLane>;

/** The deliveries in memory that have not ended, wherever they wait. */
export class PendingDeliveries {
  constructor(private readonly parts: Pick<Parts, 'lanes' | 'dispatcher' | 'held' | 'ledger'>) {}

  /** Whether it holds sends that came before `start`, and so have reached no flow. */
  get hasEarlySends(): boolean {
    return this.parts.held.count('start') > 0;
  }

  /** The sends that will reach their flows once their transactions commit. */
  get uncommitted(): Envelope[] {
    return this.parts.held.envelopes('commit');
  }

  /** Those of the chosen flows, in no order. With a `tag` it is quick, however many others there are. */
  list(isChosen: (lane: LaneState) => boolean, tag?: string): Pending[] {
    const { lanes, dispatcher } = this.parts;
    const chosen = lanes.all.filter((lane) => lane instanceof MemoryLane && isChosen(lane));
    if (chosen.length === 0) return [];
    const all =
      tag === undefined
        ? dispatcher.delayed.list().concat((chosen as MemoryLane[]).flatMap((lane) => lane.list()))
        : dispatcher.tagged.list(tag);
    const among = new Set<LaneState>(chosen);
    return all.filter((one) => among.has(one.lane) && this.stateOf(one));
  }

  /** How many pulses each flow has in memory that are delayed, or are dead letters. */
  counts(): Map<string, { delayed: number; deadLetters: number }> {
    const { lanes, dispatcher, ledger } = this.parts;
    const counts = new Map(
      lanes.all.map((lane) => {
        const delayed = lane instanceof MemoryLane ? lane.postponed : 0;
        return [lane.plan.name, { delayed, deadLetters: 0 }];
      }),
    );
    for (const { lane } of dispatcher.delayed.list()) counts.get(lane.plan.name)!.delayed++;
    for (const { lane } of ledger.deadLetters) if (lane) counts.get(lane.plan.name)!.deadLetters++;
    return counts;
  }

  /** Gives nothing once it has ended, or has been cancelled. */
  stateOf(delivery: Pending): PendingState | undefined {
    if (delivery.isCancelled) return undefined;
    if (delivery.isDelayed) return 'delayed';
    if (delivery.isQueued) return 'waiting';
    if (delivery.runningAttempt) return 'running';
    return delivery.lane.dueAt(delivery) === undefined ? undefined : 'retrying';
  }

  /** When its delay or its pause ends, or else when it was queued, by `performance.now()`. */
  dueAt(delivery: Pending): number | undefined {
    const { lane, queuedAt } = delivery;
    const dueAt = this.parts.dispatcher.delayed.dueAt(delivery) ?? lane.dueAt(delivery);
    return dueAt ?? (queuedAt < 0 ? undefined : queuedAt);
  }

  /** False if it has nothing to wait out. */
  runNow(delivery: Pending): boolean {
    if (!this.stateOf(delivery)) return false;
    return this.parts.dispatcher.releaseNow(delivery) || delivery.lane.runNow(delivery);
  }

  /** False if it has ended. One that runs ends with its attempt. */
  cancel(delivery: Pending, reason: CancelledError): boolean {
    if (!this.stateOf(delivery)) return false;
    delivery.noteCancellation(reason);
    this.parts.dispatcher.takeBack([delivery], reason);
    return true;
  }
}
