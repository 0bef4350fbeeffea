/** A thread is sent about this much work ahead, so that it never waits for the next message. */
const AHEAD_MS = 4;
const MAX_AHEAD = 256;
/** A thread that has finished nothing for this long has met a long task. */
const STALL_MS = 10;

/** How many tasks to send a thread beyond those it can run: many if they are quick, none if slow. */
export class SendAheadLimit {
  #ahead = 0;
  #finished = 0;
  #since = 0;

  get ahead(): number {
    return this.#ahead;
  }

  countFinished(): void {
    this.#finished++;
  }

  /** Stops sending ahead until the thread finishes a task. */
  halt(): void {
    this.#ahead = this.#finished = 0;
  }

  /** Takes a new reading. False if the thread has just been found stalled. */
  update(now: number, isIdle: boolean): boolean {
    const elapsed = now - this.#since;
    if (this.#finished > 0) {
      this.#ahead = Math.min(MAX_AHEAD, Math.floor((AHEAD_MS * this.#finished) / elapsed));
      this.#finished = 0;
    } else if (!isIdle) {
      return this.#ahead === 0 || elapsed < STALL_MS;
    }
    this.#since = now;
    return true;
  }
}
