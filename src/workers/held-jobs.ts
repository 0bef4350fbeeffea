import { BOARD_SIZE } from './board';
import type { Job } from './job';
import { List, type Place } from './list';

/** The jobs that one thread holds, by ticket, oldest first. */
export class HeldJobs implements Iterable<Job> {
  readonly #jobs = new List<Job>();
  /** Laid out like the board, where no two live tickets share a cell. */
  readonly #places = new Array<Place<Job> | undefined>(BOARD_SIZE);

  get size(): number {
    return this.#jobs.size;
  }

  add(job: Job): void {
    this.#places[job.ticket % BOARD_SIZE] = this.#jobs.push(job);
  }

  get(ticket: number): Job | undefined {
    const job = this.#places[ticket % BOARD_SIZE]?.item;
    return job?.ticket === ticket ? job : undefined;
  }

  take(ticket: number): Job | undefined {
    const job = this.get(ticket);
    if (job === undefined) return undefined;
    this.#jobs.remove(this.#places[ticket % BOARD_SIZE]!);
    this.#places[ticket % BOARD_SIZE] = undefined;
    return job;
  }

  [Symbol.iterator](): Iterator<Job> {
    return this.#jobs[Symbol.iterator]();
  }
}
