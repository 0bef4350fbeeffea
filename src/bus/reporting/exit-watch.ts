import { LinkedList } from '../../core/collections/linked-list';
import { setTimeout } from '../../core/real-timers';

const SWEPT_AT_ONCE = 2;

/** The buses that may have something to say. It keeps them from being collected. */
const watches = new LinkedList<ExitWatch>();
let isListening = false;
let ranOutOfWork = false;

/** Gives a bus the last word if the process ends while it is armed. */
export class ExitWatch {
  older: ExitWatch | undefined = undefined;
  newer: ExitWatch | undefined = undefined;

  /**
   * @param onExit Is told whether the event loop ran empty, as it does not with `process.exit`.
   * @param hasNews Once false, it may be disarmed without being asked.
   */
  constructor(
    readonly onExit: (ranOutOfWork: boolean) => void,
    private readonly hasNews: () => boolean = () => true,
  ) {}

  /** To be called whenever the bus comes to hold something. */
  arm(): void {
    if (this.newer === undefined) this.#enlist();
  }

  disarm(): void {
    if (this.newer !== undefined) watches.remove(this);
  }

  /** A bus may fall idle after every pulse, too often to leave the list. So each newcomer sweeps it. */
  #enlist(): void {
    if (!isListening) listen();
    for (let left = Math.min(SWEPT_AT_ONCE, watches.size); left > 0; left--) {
      const oldest = watches.oldest!;
      watches.remove(oldest);
      if (oldest.hasNews()) watches.add(oldest);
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
