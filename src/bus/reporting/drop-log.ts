import type { Log } from '../../core/safe-log';
import { inEcho, stating } from '../echo';

const SUMMARY_EVERY_MS = 1000;

/** Logs drops in summary: a flow's first at once, then a count each second and when the bus is idle. */
export class DropLog {
  readonly #unlogged = new Map<string | undefined, { dropped: number; allEchoes: boolean }>();
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly log: Log) {}

  note(flow: string | undefined): void {
    const unlogged = this.#unlogged.get(flow);
    if (unlogged) {
      unlogged.dropped++;
      unlogged.allEchoes &&= inEcho();
    } else {
      this.#unlogged.set(flow, { dropped: 0, allEchoes: true });
    }
    this.#timer ??= setTimeout(() => this.flush(), SUMMARY_EVERY_MS).unref();
    if (!unlogged) this.#write(flow, 1);
  }

  flush(): void {
    if (!this.#timer) return;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const counts = [...this.#unlogged];
    this.#unlogged.clear();
    for (const [flow, { dropped, allEchoes }] of counts)
      if (dropped > 0) stating(allEchoes, () => this.#write(flow, dropped));
  }

  #write(flow: string | undefined, dropped: number): void {
    this.log.warn(
      { flow, dropped, reason: 'dropped' },
      'Pulses were dropped, and are dead letters',
    );
  }
}
