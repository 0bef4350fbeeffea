import { pollWhile } from '../../engine/limits';
import type { FlowQueue } from './flow-queue';
import { measureQueues } from './internals';
import type { Requests } from './requests';

/** Reads how much waits in each of a bus's queues. */
export class QueueDepths {
  /** Why Redis refused writes at the last reading, if it did: it may be full. */
  refusal = '';

  constructor(
    private readonly queues: readonly FlowQueue[],
    private readonly requests: Requests,
    private readonly prefix: string,
  ) {}

  /** Updates each queue's figures. Gives how many pulses wait, run or retry, in all processes. */
  async refresh(): Promise<number> {
    const { queues, requests, prefix } = this;
    const [refusal, ...depths] = await requests.run('count the durable pulses', () =>
      measureQueues(requests.client, `${prefix}:`, [Date.now(), ...queues.map(({ name }) => name)]),
    );
    this.refusal = refusal;
    for (const [index, [backlog, , oldestWaitingMs]] of depths.entries())
      Object.assign(queues[index]!, { backlog, oldestWaitingMs });
    return depths.reduce((sum, [queued, running]) => sum + queued + running, 0);
  }

  untilEmpty(): Promise<void> {
    return pollWhile(async () => (await this.refresh()) > 0);
  }
}
