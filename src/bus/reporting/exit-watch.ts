import { setTimeout } from 'node:timers';
import { LinkedList } from '../../core/linked-list';

/** Only buses with something to say are held, so that any other can be collected. */
const watches = new LinkedList<ExitWatch>();
let isListening = false;
let ranOutOfWork = false;

/** Gives a bus the last word if the process ends while it is armed. */
export class ExitWatch {
  older: ExitWatch | undefined = undefined;
  newer: ExitWatch | undefined = undefined;

  /** @param onExit Is told whether the event loop ran empty, as it does not with `process.exit`. */
  constructor(readonly onExit: (ranOutOfWork: boolean) => void) {}

  arm(): void {
    if (this.newer !== undefined) return;
    watches.add(this);
    if (!isListening) listen();
  }

  disarm(): void {
    if (this.newer !== undefined) watches.remove(this);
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
