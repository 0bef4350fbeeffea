// A limit on a count says nothing of bytes, so every large queue also asks whether the heap has room.
import { totalmem } from 'node:os';
import { getHeapSpaceStatistics, getHeapStatistics } from 'node:v8';
import { resourceLimits } from 'node:worker_threads';

/** A short queue is seldom what filled the heap, so it refuses items later than a long one does. */
const LONG_QUEUE = { items: 1000, share: 0.75 };
const SHORT_QUEUE = { items: 32, share: 0.85 };
/** Reading the heap's size costs more than queueing an item. */
const CALLS_PER_READING = 16;

let callsLeft = 0;
let usedShare = 0;
let limitBytes: number | undefined;

/**
 * Whether a queue that holds `held` items must refuse one more, so that the process survives.
 * `readNow` is for a caller that does not ask about each item.
 */
export function heapIsShort(held: number, readNow = false): boolean {
  if (held < SHORT_QUEUE.items) return false;
  if (--callsLeft <= 0 || readNow) {
    callsLeft = CALLS_PER_READING;
    usedShare = readUsedShare();
  }
  return usedShare > (held < LONG_QUEUE.items ? SHORT_QUEUE : LONG_QUEUE).share;
}

/** The sentence for a refusal or a warning that `heapIsShort` caused. */
export function heapRefusal(): string {
  const megabytes = Math.round(heapLimit() / 2 ** 20);
  return `The heap of ${megabytes} MB is nearly full. Queue less, or raise --max-old-space-size.`;
}

function readUsedShare(): number {
  const share = getHeapStatistics().used_heap_size / heapLimit();
  if (share <= LONG_QUEUE.share) return share;
  // The young generation is mostly garbage, and has a limit of its own.
  const old = getHeapSpaceStatistics().filter((space) => space.space_name !== 'new_space');
  return old.reduce((sum, space) => sum + space.space_used_size, 0) / heapLimit();
}

/** V8 reports only the sum of both generations' limits, but the process dies at the old one's. */
function heapLimit(): number {
  if (limitBytes !== undefined) return limitBytes;
  const memory = Math.min(process.constrainedMemory?.() || Infinity, totalmem());
  const bytes =
    (flagValue('max-old-space-size-percentage') / 100) * memory ||
    (flagValue('max-old-space-size') || resourceLimits?.maxOldGenerationSizeMb || Infinity) *
      2 ** 20;
  return (limitBytes = Math.min(bytes, getHeapStatistics().heap_size_limit));
}

/** The number last given to this flag of Node's, or `NaN`. */
function flagValue(name: string): number {
  const flags = `${process.env.NODE_OPTIONS} ${process.execArgv.join(' ')}`.replaceAll('_', '-');
  return Number([...flags.matchAll(new RegExp(`--${name}[= ]([\\d.]+)`, 'g'))].at(-1)?.[1]);
}
