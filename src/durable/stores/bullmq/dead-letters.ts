import { Job } from 'bullmq';
import type { DeadLetterStore, StoredDeadLetter } from '../../../bus/contracts/transport';
import { messageOf } from '../../../core/describe';
import type { PulseRegistry } from '../../../pulse/wire';
import type { FlowQueue } from './flow-queue';
import { resetFailedJob } from './internals';
import type { Requests } from './requests';
import { readFailure } from '../../format/stored-failure';
import { readPulse } from '../../format/stored-pulse';

/** Another process has replayed it. BullMQ 5 gives these errors no code. */
const TAKEN = /^Missing key for job|is not in the failed state/;

/** The dead letters in Redis, which are BullMQ's failed jobs. */
export class RedisDeadLetters implements DeadLetterStore {
  /** @param flush Resolves once Redis has the letters that the bus has announced. */
  constructor(
    private readonly queues: ReadonlyMap<string, FlowQueue>,
    private readonly requests: Requests,
    private readonly pulses: PulseRegistry,
    private readonly flush: () => Promise<void>,
  ) {}

  async count(flow: string): Promise<number> {
    await this.flush();
    return this.#read(flow, (queue) => queue.getFailedCount());
  }

  async ids(flow: string, limit: number, offset: number): Promise<string[]> {
    await this.flush();
    const last = limit === Infinity ? -1 : offset + limit - 1;
    return this.#read(flow, (queue) => queue.getRanges(['failed'], offset, last, false));
  }

  async read(flow: string, ids: readonly string[]): Promise<StoredDeadLetter[]> {
    const jobs = await this.#read(flow, (queue) => Promise.all(ids.map((id) => queue.getJob(id))));
    return jobs.flatMap((job) => {
      // Another process may have replayed it by now.
      if (!job?.finishedOn) return [];
      const { pulse, message } = readPulse(job.data, this.pulses);
      const stored = { reason: job.failedReason, stack: job.stacktrace?.at(-1) };
      const letter = {
        pulse,
        flow,
        reason: 'failed' as const,
        ...readFailure(stored, job.attemptsMade),
      };
      return { id: job.id!, time: job.finishedOn, letter, correlationId: message?.correlationId };
    });
  }

  async replay(flow: string, ids: readonly string[]): Promise<number> {
    const queue = this.queues.get(flow)!;
    const moved = await Promise.all(
      ids.map((id) => this.requests.run('replay a dead letter', () => this.#revive(queue, id))),
    );
    return moved.filter(Boolean).length;
  }

  #read<T>(flow: string, read: (queue: FlowQueue) => Promise<T>): Promise<T> {
    const queue = this.queues.get(flow)!;
    return this.requests.run(`read the dead letters of flow ${flow}`, () => read(queue));
  }

  /** Moves the job itself, in one step, so it is no duplicate, and one of two replays gets it. */
  async #revive(queue: FlowQueue, id: string): Promise<boolean> {
    try {
      await resetFailedJob(this.requests.client, queue.key, [id, Date.now()]);
      await new Job(queue, '', '', {}, id).retry('failed');
    } catch (error) {
      if (TAKEN.test(messageOf(error))) return false;
      throw error;
    }
    queue.backlog++;
    return true;
  }
}
