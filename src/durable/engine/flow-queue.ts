import type { DurableFlow } from '../../bus/contracts/transport';
import type { Clock } from '../../core/clock';
import type { ClaimRequest } from '../store/claims';
import type { FlowDriver } from './flow-driver';

/** What this process last knew of one flow's queue in the store. */
export class FlowQueue {
  /** Its name in the store. It differs from the flow's once newer code has renamed the flow. */
  name: string;
  /** The names that have been renamed to it, under which older code may still leave rows. */
  formerNames: readonly string[] = [];
  /** The pulses that this process cannot run, and another running one can. */
  skip: ClaimRequest['skip'] = [];
  /** Whether `pauseEverywhere` holds it. */
  isPaused = false;
  /** The rows that wait in the store. Between two counts, this process adds and takes its own share. */
  queued = 0;
  /** The rows that this process has claimed, and not begun. */
  buffered = 0;
  /** When the oldest row that waits became due. */
  oldestDueAt = Infinity;
  /** Has the flow's consumer look for rows, if this process has one. */
  wake: (() => void) | undefined;
  /** A feature sets it as the bus starts, before any row is claimed. */
  driver: FlowDriver | undefined;

  constructor(
    readonly flow: DurableFlow,
    private readonly clock: Clock,
  ) {
    this.name = flow.name;
  }

  get depth(): { queued: number; oldestWaitingMs: number } {
    const queued = Math.max(this.queued, 0) + this.buffered;
    const waitedMs = Math.max(Math.floor(this.clock.now() - this.oldestDueAt), 0);
    return { queued, oldestWaitingMs: queued && waitedMs };
  }
}

/** Every name that the rows of `queues` may be stored under. */
export function namesOf(queues: readonly FlowQueue[]): string[] {
  return queues.flatMap(({ name, formerNames }) => [name, ...formerNames]);
}
