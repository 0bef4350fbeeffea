import type { DurableFlow } from '../../../bus/contracts/transport';
import { queuesOf } from './names';

/** Where one flow's jobs are, and how many were last known to wait. */
export class FlowQueue {
  /** The flow's stored name, which is also that of the queue that holds its dead letters. */
  readonly plain: string;
  /** The queue that this process takes jobs from. */
  readonly name: string;
  /** The queue that a release with, or without, `key` uses for the same flow. */
  readonly other: string;
  readonly isKeyed: boolean;
  /** The jobs that wait in the database. */
  queued = 0;
  /** The jobs that this process has claimed, and not begun. */
  buffered = 0;
  /** When the oldest job that waits became due, by `performance.now()`. */
  oldestDueAt = Infinity;

  constructor(readonly flow: DurableFlow) {
    const [plain, keyed] = queuesOf(flow.name);
    this.plain = plain;
    this.isKeyed = flow.plan.key !== undefined;
    [this.name, this.other] = this.isKeyed ? [keyed, plain] : [plain, keyed];
  }

  get depth(): { queued: number; oldestWaitingMs: number } {
    const queued = Math.max(this.queued, 0) + this.buffered;
    return { queued, oldestWaitingMs: queued && Math.max(performance.now() - this.oldestDueAt, 0) };
  }
}
