import type { Logger } from 'pino';

const SUMMARY_EVERY_MS = 1000;

/** Logs drops in summary: a flow's first at once, then a count each second and when the bus is idle. */
export class DropLog {
  readonly #unlogged = new Map<string | undefined, number>();
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly logger: Logger) {}

  note(flow: string | undefined): void {
    const unlogged = this.#unlogged.get(flow);
    this.#unlogged.set(flow, unlogged === undefined ? 0 : unlogged + 1);
    this.#timer ??= setTimeout(() => this.flush(), SUMMARY_EVERY_MS).unref();
    if (unlogged === undefined) this.#log(flow, 1);
  }

  flush(): void {
    if (!this.#timer) return;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const counts = [...this.#unlogged];
    this.#unlogged.clear();
    for (const [flow, dropped] of counts) if (dropped > 0) this.#log(flow, dropped);
  }

  #log(flow: string | undefined, dropped: number): void {
    this.logger.warn(
      { flow, dropped, reason: 'dropped' },
      'Pulses were dropped, and are dead letters',
    );
  }
}
