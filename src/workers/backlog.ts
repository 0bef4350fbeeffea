import { Deque } from '../core/deque';
import type { Holder, Job } from './job';

/** The jobs that no thread holds, oldest first. */
export class Backlog implements Holder {
  readonly #jobs = new Deque<Job>();
  /** Jobs that have ended but are still in the deque, which has no quick way to remove them. */
  #abandoned = 0;

  get size(): number {
    return this.#jobs.size - this.#abandoned;
  }

  push(job: Job): void {
    job.holder = this;
    this.#jobs.push(job);
  }

  /** Puts jobs that a thread gave up back at the front, in their order. */
  putBack(jobs: Job[]): void {
    for (const job of jobs.toReversed()) {
      job.holder = this;
      this.#jobs.unshift(job);
    }
  }

  peek(): Job | undefined {
    for (; this.#abandoned > 0 && this.#jobs.peek()!.hasEnded; this.#abandoned--)
      this.#jobs.shift();
    return this.#jobs.peek();
  }

  shift(): Job | undefined {
    return this.peek() && this.#jobs.shift();
  }

  /** Removes the jobs that `matches` picks. */
  extract(matches: (job: Job) => boolean): Job[] {
    const extracted: Job[] = [];
    this.#abandoned = 0;
    for (const job of this.#jobs.takeAll()) {
      if (!job.hasEnded) (matches(job) ? extracted : this.#jobs).push(job);
    }
    return extracted;
  }

  hasBegun(): boolean {
    return false;
  }

  abandon(): void {
    if (++this.#abandoned > this.size) this.extract(() => false);
  }
}
