import type { Clock } from '../../core/clock';
import type { FlowPlan, Key } from '../contracts/flow-plan';
import type { FlowHealth } from '../contracts/stats';
import type { Work } from '../delivery/attempt';
import type { Delivery } from '../delivery/delivery';
import type { KeyPolicy } from '../queues/fair-partitions';

/** `'interrupted'` says nothing of the flow: the attempt was withdrawn, postponed or given back. */
export type AttemptResult = 'succeeded' | 'failed' | 'interrupted';

/** Decides when a flow's attempts begin, retries included. Meanwhile pulses wait in its queue. */
export interface StartPolicy {
  /** How many may begin now. */
  allowance(): number;
  /** With an allowance of 0: how long that lasts, or `undefined` if until a running attempt ends. */
  blockedForMs(): number | undefined;
  /** The running work whose end it waits for, if it does. */
  readonly awaited?: Work;
  started(work: Work): void;
  ended?(work: Work, result: AttemptResult, error: unknown): void;
  /** What it adds to `health()`. */
  health?(): PolicyHealth;
}

export type PolicyHealth = Partial<FlowHealth> & { problem?: string };

/** Acts on a pulse as it reaches the queue of a keyed flow in memory. */
export interface ArrivalPolicy {
  /** The waiting delivery whose place `delivery` would take. */
  replacedBy(delivery: Delivery): Delivery | undefined;
  arrived(delivery: Delivery): void;
  /** `delivery` has left the queue without an attempt. */
  evicted(delivery: Delivery): void;
  /** Lets go of all that it holds back, since the bus drains. */
  flush(): void;
}

/** What an arrival policy may do to its lane. */
export interface KeyControl {
  /** Whether a drain is under way, so that nothing should be held back. */
  readonly isDraining: boolean;
  /** Keeps `held`, and the later deliveries of `key`, from beginning. `undefined` lets them. */
  holdKey(key: Key, held: Delivery | undefined): void;
}

/** Gives each flow the policies that its options ask for. */
export interface PolicySource {
  startPolicies(plan: FlowPlan, clock: Clock): StartPolicy[];
  /** For a flow in memory that has `rateLimit.key`. */
  keyPolicy(plan: FlowPlan): KeyPolicy;
  arrivalPolicy(plan: FlowPlan, lane: KeyControl): ArrivalPolicy | undefined;
}

export function resultOf(failed: boolean, isInterrupted: boolean): AttemptResult {
  if (!failed) return 'succeeded';
  return isInterrupted ? 'interrupted' : 'failed';
}
