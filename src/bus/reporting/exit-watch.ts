import { LinkedList } from '../../core/collections/linked-list';
import { setTimeout } from '../../core/real-timers';

const SWEPT_AT_ONCE = 2;

/** The armed watches. A bus whose watch is listed cannot be garbage collected. */
const watches = new LinkedList<ExitWatch>();
let isListening = false;
let ranOutOfWork = false;

/** Calls `onExit` if the process ends while it is armed, so that a bus can report what it still holds. */
export class ExitWatch {
  older: ExitWatch | undefined = undefined;
  newer: ExitWatch | undefined = undefined;

  /**
   * @param onExit Is told whether the event loop ran empty, as it does not with `process.exit`.
   * @param hasReport Whether `onExit` would report anything. If not, the watch may be disarmed at any time.
   */
  constructor(
    readonly onExit: (ranOutOfWork: boolean) => void,
    private readonly hasReport: () => boolean = () => true,
  ) {}

  /** To be called whenever the bus comes to hold something. */
  arm(): void {
    if (this.newer === undefined) this.#enlist();
  }

  disarm(): void {
    if (this.newer !== undefined) watches.remove(this);
  }

  /**
   * A bus may fall idle after every pulse, which is too often to remove its watch each time. So each
   * watch that joins the list removes a few of those that have nothing to report.
   */
  #enlist(): void {
    if (!isListening) listen();
    for (let left = Math.min(SWEPT_AT_ONCE, watches.size); left > 0; left--) {
      const oldest = watches.oldest!;
      watches.remove(oldest);
      if (oldest.hasReport()) watches.add(oldest);
    }
    watches.add(this);
  }
}

function listen(): void {
  isListening = true;
  process.on('beforeExit', () => {
    ranOutOfWork = true;
    // This runs only if another listener has given the loop more to do. Bun would run an immediate.
    setTimeout(() => (ranOutOfWork = false)).unref();
  });
  process.on('exit', () => {
    for (const watch of watches) watch.onExit(ranOutOfWork);
  });
}
