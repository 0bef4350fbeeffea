import type { Ticket } from './ticket';

/** The output of a job that has none. `undefined` is an item like any other. */
export const NOTHING = Symbol('nothing');

/** The jobs between two flushes. No output overtakes a flush, even in an unordered step. */
class Round {
  // Its line of jobs, each of which points to the next.
  head: Job | undefined = undefined;
  tail: Job | undefined = undefined;
  open = 0;
  next: Round | undefined = undefined;

  push(job: Job): void {
    if (this.tail === undefined) this.head = job;
    else this.tail.behind = job;
    this.tail = job;
  }

  shift(): void {
    const job = this.head!;
    this.head = job.behind;
    job.behind = undefined;
    if (this.head === undefined) this.tail = undefined;
  }
}

/** One item, from when a step begins on it until its last output has left. */
export interface Job {
  readonly item: unknown;
  readonly round: Round;
  behind: Job | undefined;
  ticket: Ticket | undefined;
  output: unknown;
  attempt: number;
  /** It has an output to give, or has finished. */
  isReady: boolean;
  isFinished: boolean;
  /** Set while a flatMap has more to read: called once its output has left. */
  resume: (() => void) | undefined;
}

/** A step's jobs, in the order that their outputs may leave. */
export class Outbox {
  size = 0;
  // In an ordered step a job joins the line when it begins; in others, whenever it is ready.
  readonly #ordered: boolean;
  #first = new Round();
  #last = this.#first;

  constructor(ordered: boolean) {
    this.#ordered = ordered;
  }

  /** It holds no job and no flush. */
  get isEmpty(): boolean {
    return this.size === 0 && this.#first === this.#last;
  }

  begin(item: unknown, ticket: Ticket | undefined): Job {
    const round = this.#last;
    const job: Job = {
      item,
      round,
      behind: undefined,
      ticket,
      output: NOTHING,
      attempt: 1,
      isReady: false,
      isFinished: false,
      resume: undefined,
    };
    round.open++;
    this.size++;
    if (this.#ordered === true) round.push(job);
    return job;
  }

  markReady(job: Job): void {
    job.isReady = true;
    if (this.#ordered === false) job.round.push(job);
  }

  /** The job whose turn it is, if it is ready. */
  peek(): Job | undefined {
    const job = this.#first.head;
    return job !== undefined && job.isReady === true ? job : undefined;
  }

  /** Takes the output of the job that `peek` gave. */
  take(job: Job): unknown {
    const { output, round } = job;
    job.output = NOTHING;
    job.isReady = false;
    if (job.isFinished === true || this.#ordered === false) round.shift();
    if (job.isFinished === true) {
      round.open--;
      this.size--;
    }
    return output;
  }

  cut(): void {
    this.#last = this.#last.next = new Round();
  }

  /** Removes a flush, if every job before it has left. */
  shiftCut(): boolean {
    const { open, next } = this.#first;
    if (next === undefined || open > 0) return false;
    this.#first = next;
    return true;
  }
}
