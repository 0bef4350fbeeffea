import { Queue, type Job } from 'bullmq';
import type { Redis } from 'ioredis';
import type { DurableFlow } from '../bus/contracts/transport';
import { noop } from '../core/promises';
import { textJobs } from './text-job';

/** One durable flow's queue. */
export class FlowQueue extends Queue<string> {
  /** The last known backlog. Between two readings, this process adds and takes its own share. */
  backlog = 0;
  /** The ids of the jobs that wait for a retry, by when it is due: BullMQ only knows them as delayed. */
  readonly retriesKey = this.toKey('retries');

  constructor(
    readonly flow: DurableFlow,
    connection: Redis,
    prefix: string,
  ) {
    super(queueNameOf(flow.name), { connection, prefix });
    // These are the connection's errors, which its owner reports.
    this.on('error', noop);
  }

  protected override get Job(): typeof Job {
    return textJobs;
  }
}

/** Two names never give one queue, and none reaches into the key's structure. */
function queueNameOf(flow: string): string {
  return flow.replace(/[^\w.-]/g, (unit) => `%${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}
