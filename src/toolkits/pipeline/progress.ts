const INTERVAL_MS = 50;

/** Reports a change at once, and later ones at most every 50 ms. An idle run holds no timer. */
export class Progress {
  readonly #report: () => void;
  #timer: NodeJS.Timeout | undefined;
  #isStale = false;

  constructor(report: () => void) {
    this.#report = report;
  }

  changed(): void {
    this.#isStale = this.#timer !== undefined;
    if (this.#isStale) return;
    this.#timer = setTimeout(() => {
      this.#timer = undefined;
      if (this.#isStale) this.changed();
    }, INTERVAL_MS);
    this.#report();
  }

  stop(): void {
    clearTimeout(this.#timer);
  }
}
