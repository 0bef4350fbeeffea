import { RunQueue, type Runnable } from '../../../core/collections/run-queue';
import type { Ticket } from '../ticket';

/** Stands for "no output", since `undefined` is an item like any other. */
export const NOTHING = Symbol('nothing');

/** The items between two flushes. No output overtakes a flush, even in an unordered step. */
class Segment {
  readonly queue = new RunQueue<WorkItem>();
  /** How many of its items have not left the step. */
  open = 0;
  next: Segment | undefined = undefined;
}

/** One item, from when a step begins on it until its last output has left. */
export interface WorkItem extends Runnable<WorkItem> {
  readonly item: unknown;
  readonly segment: Segment;
  ticket: Ticket | undefined;
  output: unknown;
  attempt: number;
  /** Whether the item has an output to give, or has finished. */
  isReady: boolean;
  isFinished: boolean;
  /** Set while a flatMap has more to read: called once its output has left. */
  resume: (() => void) | undefined;
}

/** The items that a step has begun, in the order that their outputs may leave. */
export class ReorderBuffer {
  size = 0;
  // An ordered step queues an item when it begins. An unordered step queues it when it is ready.
  readonly #ordered: boolean;
  #first = new Segment();
  #last = this.#first;
  /** The item whose output leaves next, already taken off its segment's queue. */
  #head: WorkItem | undefined = undefined;

  constructor(ordered: boolean) {
    this.#ordered = ordered;
  }

  /** It holds no item and no flush. */
  get isEmpty(): boolean {
    return this.size === 0 && this.#first === this.#last;
  }

  begin(item: unknown, ticket: Ticket | undefined): WorkItem {
    const segment = this.#last;
    const begun: WorkItem = {
      item,
      segment,
      nextToRun: undefined,
      ticket,
      output: NOTHING,
      attempt: 1,
      isReady: false,
      isFinished: false,
      resume: undefined,
    };
    segment.open++;
    this.size++;
    if (this.#ordered === true) segment.queue.add(begun);
    return begun;
  }

  markReady(current: WorkItem): void {
    // A cancelled flatMap can finish while its last output still waits in the queue.
    if (this.#ordered === false && current.isReady === false) current.segment.queue.add(current);
    current.isReady = true;
  }

  /** The item whose turn it is, if it is ready. */
  peek(): WorkItem | undefined {
    const head = (this.#head ??= this.#first.queue.shift());
    return head !== undefined && head.isReady === true ? head : undefined;
  }

  /** Takes the output of the item that `peek` gave. */
  take(current: WorkItem): unknown {
    const { output } = current;
    current.output = NOTHING;
    current.isReady = false;
    if (current.isFinished === true || this.#ordered === false) this.#head = undefined;
    if (current.isFinished === true) {
      current.segment.open--;
      this.size--;
    }
    return output;
  }

  flush(): void {
    this.#last = this.#last.next = new Segment();
  }

  /** Removes a flush, if every item before it has left. */
  shiftFlush(): boolean {
    const { open, next } = this.#first;
    if (next === undefined || open > 0) return false;
    this.#first = next;
    return true;
  }
}
