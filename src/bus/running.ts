import type { Attempt } from './attempt';

/** A flow's running attempts, oldest first. Linked through the attempts, so it allocates nothing. */
export class Running implements Iterable<Attempt> {
  size = 0;
  #newest: Attempt | undefined = undefined;

  add(attempt: Attempt): void {
    if (this.#newest) (attempt.older = this.#newest).newer = attempt;
    this.#newest = attempt;
    this.size++;
  }

  remove(attempt: Attempt): void {
    const { older, newer } = attempt;
    if (older) older.newer = newer;
    if (newer) newer.older = older;
    else this.#newest = older;
    attempt.older = attempt.newer = undefined;
    this.size--;
  }

  /** Over a copy, so attempts may end meanwhile. */
  [Symbol.iterator](): Iterator<Attempt> {
    const attempts = [];
    for (let attempt = this.#newest; attempt; attempt = attempt.older) attempts.push(attempt);
    return attempts.reverse().values();
  }
}
