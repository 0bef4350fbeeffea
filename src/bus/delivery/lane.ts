// What the records of a pulse know of its flow. `execution/` and `lanes/` implement these.
import type { PulseType } from '../../pulse/pulse';
import type { FlowPlan } from '../contracts/flow-plan';
import type { Attempt } from './attempt';
import type { Delivery } from './delivery';

/** One flow's attempts and counts. */
export interface FlowState {
  readonly name: string;
  /** The running attempts, oldest first. */
  readonly running: Attempt[];
  /** How many attempts have begun. */
  readonly started: number;
  /** The flows that its running attempts wait on, each with a count of the reasons. */
  readonly waitsOn: Map<FlowState, number>;
  /** The pulse classes that it has been seen to send. */
  readonly sends: Set<PulseType>;
  handled: number;
  deadLettered: number;
  superseded: number;
  cancelled: number;
  everyRunning(test: (attempt: Attempt) => boolean): boolean;
}

/** One flow's consumer, wherever its pulses wait. */
export interface LaneState {
  readonly plan: FlowPlan;
  readonly runner: FlowState;
  readonly paused: boolean;
  /** Pulses that wait for a first attempt, or for another. */
  readonly queued: number;
  /** Pulses in running attempts. */
  readonly running: number;
  readonly oldestWaitingMs: number;
  /** When a pause, a rate limit or an open circuit last held it back, by `performance.now()`. */
  readonly heldAt: number;
}

/** A lane whose pulses wait in memory. */
export interface QueueState extends LaneState {
  /** Whether all its slots are taken. */
  readonly isSaturated: boolean;
  readonly gate: { readonly awaitedAttempt: Attempt | undefined } | undefined;
  /** Whether it will begin no attempt in the time that a drain has. */
  readonly isParked: boolean;
  /** The delivery that has begun, and has the key of `delivery`. */
  holderOfKey(delivery: Delivery): Delivery | undefined;
}
