import { noop } from '../core/promises';
import type { FlowQueue } from './flow-queue';
import type { Link } from './link';

const REFRESH_MS = 1000;
/** BullMQ scores a delayed job by its due time, times this. */
const SCORES_PER_MS = 4096;

// One script for all flows, since a pulse that moves from one to another could slip between two.
// A retry is noted a moment before BullMQ delays it, so the last may be due a moment later than noted.
const SCRIPT = `
local call, counts = redis.call, {}
for first = 1, #KEYS, 5 do
  local wait, prioritized, active, delayed, retries = unpack(KEYS, first, first + 4)
  local queued = call('LLEN', wait) + call('ZCARD', prioritized)
    + call('ZCOUNT', delayed, '-inf', '(' .. ARGV[2]) + call('ZCOUNT', retries, '(' .. ARGV[1], '+inf')
  local last = call('ZRANGE', retries, -1, -1)[1]
  if queued == 0 and last and call('ZSCORE', delayed, last) then queued = 1 end
  counts[#counts + 1] = { queued, call('LLEN', active) }
end
return counts`;

/** Keeps each queue's `backlog` up to date. */
export class Census {
  readonly #queues: readonly FlowQueue[];
  readonly #link: Link;
  readonly #keys: string[];
  readonly #timer: NodeJS.Timeout;

  constructor(queues: readonly FlowQueue[], link: Link) {
    this.#queues = queues;
    this.#link = link;
    this.#keys = queues.flatMap(({ keys, retriesKey }) => [
      ...['wait', 'prioritized', 'active', 'delayed'].map((name) => keys[name]!),
      retriesKey,
    ]);
    this.#timer = setInterval(() => {
      // While Redis is away, which the link reports, the last figures stand.
      if (link.isUp) this.take().catch(noop);
    }, REFRESH_MS).unref();
  }

  /** Gives how many pulses are waiting, running or retrying, in all processes. */
  async take(): Promise<number> {
    const keys = this.#keys;
    const counts = (await this.#link.request('count the durable pulses', () => {
      const now = Date.now();
      return this.#link.client.eval(SCRIPT, keys.length, ...keys, now, (now + 1) * SCORES_PER_MS);
    })) as [queued: number, running: number][];
    for (const [index, [queued]] of counts.entries()) this.#queues[index]!.backlog = queued;
    return counts.flat().reduce((sum, count) => sum + count);
  }

  close(): void {
    clearInterval(this.#timer);
  }
}
