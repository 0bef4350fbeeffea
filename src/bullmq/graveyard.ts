import { ErrorCode, Job } from 'bullmq';
import type { DeadLetter } from '../bus/contracts/dead-letter';
import type { PulseRegistry } from '../pulse/wire';
import type { FlowQueue } from './flow-queue';
import type { Link } from './link';
import { readFailure } from './stored-failure';
import { readPulse } from '../transport/stored-pulse';

/** How many letters are loaded, or replayed, in one request. */
const PAGE_SIZE = 100;
const TAKEN = [ErrorCode.JobNotExist, ErrorCode.JobNotInState];

interface Grave {
  readonly id: string;
  readonly time: number;
  readonly letter: DeadLetter;
}

/** The dead letters in Redis, which are BullMQ's failed jobs. */
export class Graveyard {
  constructor(
    private readonly queues: readonly FlowQueue[],
    private readonly link: Link,
    private readonly pulses: PulseRegistry,
  ) {}

  /** The newest `listLimit` of each flow, oldest first. */
  async list(): Promise<DeadLetter[]> {
    const graves: Grave[] = [];
    for (const queue of this.queues)
      for await (const grave of this.#gravesOf(queue, queue.flow.listLimit)) graves.push(grave);
    return graves.sort((a, b) => a.time - b.time).map(({ letter }) => letter);
  }

  async replay(which: (letter: DeadLetter) => boolean): Promise<number> {
    // Chosen first, so that nothing is taken if `which` throws.
    const chosen: [FlowQueue, string][] = [];
    for (const queue of this.queues) {
      for await (const { id, letter } of this.#gravesOf(queue, Infinity))
        if (which(letter)) chosen.push([queue, id]);
    }
    let replayed = 0;
    for (const page of pagesOf(chosen)) {
      const moved = await Promise.all(
        page.map(([queue, id]) =>
          this.link.request('replay a dead letter', () => this.#revive(queue, id)),
        ),
      );
      replayed += moved.filter(Boolean).length;
    }
    return replayed;
  }

  async *#gravesOf(queue: FlowQueue, limit: number): AsyncGenerator<Grave> {
    if (limit === 0) return;
    const what = `read the dead letters of flow ${queue.flow.name}`;
    const ids = await this.link.request(what, () =>
      queue.getRanges(['failed'], limit === Infinity ? 0 : -limit, -1, true),
    );
    for (const page of pagesOf(ids)) {
      const jobs = await this.link.request(what, () =>
        Promise.all(page.map((id) => queue.getJob(id))),
      );
      for (const job of jobs) {
        // Another process may have replayed it by now.
        if (!job?.finishedOn) continue;
        const { pulse } = readPulse(job.data, this.pulses);
        const letter = { pulse, flow: queue.flow.name, reason: 'failed' as const };
        yield { id: job.id!, time: job.finishedOn, letter: { ...letter, ...readFailure(job) } };
      }
    }
  }

  /** Moves the job itself, in one step, so it is no duplicate, and one of two replays gets it. */
  async #revive(queue: FlowQueue, id: string): Promise<boolean> {
    try {
      // BullMQ's count of redeliveries, which its `retry` does not reset.
      await this.link.client.hdel(queue.toKey(id), 'stc');
      await new Job(queue, '', '', {}, id).retry('failed', { resetAttemptsMade: true });
    } catch (error) {
      if (TAKEN.includes((error as { code: ErrorCode }).code)) return false;
      throw error;
    }
    queue.backlog++;
    return true;
  }
}

function* pagesOf<T>(items: readonly T[]): Generator<T[]> {
  for (let start = 0; start < items.length; start += PAGE_SIZE)
    yield items.slice(start, start + PAGE_SIZE);
}
