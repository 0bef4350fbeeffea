import { receiveMessageOnPort, type MessagePort } from 'node:worker_threads';
import { sliceIsSpent } from '../../../core/time-slice';
import { idIn, kindIn, type SharedState } from './shared-state';

export interface ReportListener {
  onReport(kind: number, id: number, body: unknown): void;
  /** A thread has the larger stack, so it can write a value that is too deep to read here. */
  onUnreadable(kind: number, id: number, error: unknown): void;
  /** Called after each run of reports. */
  onRead(): void;
}

/** Reads what one thread posts, and pairs each message with its label in shared memory. */
export class ReportReader {
  constructor(
    private readonly port: MessagePort,
    private readonly shared: SharedState,
    private readonly listener: ReportListener,
  ) {
    port.on('message', (body) => (this.#deliver(body), this.drain(sliceIsSpent)));
    port.on('messageerror', (error) => (this.#deliverUnreadable(error), this.drain(sliceIsSpent)));
    port.unref();
  }

  /** Reading the port directly is several times quicker than an event for each message. */
  drain(shouldPause?: () => boolean): void {
    while (!shouldPause?.()) {
      let entry;
      try {
        entry = receiveMessageOnPort(this.port);
      } catch (error) {
        this.#deliverUnreadable(error);
        continue;
      }
      if (entry === undefined) break;
      this.#deliver(entry.message);
    }
    this.shared.acknowledge();
    this.listener.onRead();
  }

  #deliver(body: unknown): void {
    const label = this.shared.takeLabel();
    this.listener.onReport(kindIn(label), idIn(label), body);
  }

  #deliverUnreadable(error: unknown): void {
    const label = this.shared.takeLabel();
    this.listener.onUnreadable(kindIn(label), idIn(label), error);
  }
}
