import type { Log } from '../../core/log/safe-log';

/** Warns once when pulses have waited long for a bus that nobody has started. */
export class StartWatch {
  #timer: NodeJS.Timeout | undefined;

  /** @param advice How to start the bus. */
  constructor(
    private readonly countHeld: () => number,
    private readonly warnAfterMs: number,
    private readonly advice: string,
    private readonly log: Log,
  ) {}

  watch(): void {
    if (this.warnAfterMs !== Infinity)
      this.#timer ??= setTimeout(() => this.#warn(), this.warnAfterMs).unref();
  }

  rest(): void {
    clearTimeout(this.#timer);
  }

  #warn(): void {
    this.log.warn(
      { held: this.countHeld(), waitedMs: this.warnAfterMs },
      `The bus holds pulses but has not started, so no flow runs and idle() waits. ${this.advice}`,
    );
  }
}
