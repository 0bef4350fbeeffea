import { noop } from '../../../core/promises';
import type { FlowDirectory } from './flow-directory';
import type { QueueDepths } from './queue-depths';
import { replicaShortfall } from './replicas';
import type { Requests } from './requests';

const TICK_MS = 1000;
const TICKS_PER_LISTING = 5;

/** Keeps what a session knows of Redis up to date: the depths, the other services, and its health. */
export class Monitor {
  #timer: NodeJS.Timeout | undefined;
  #ticks = 0;
  #isBusy = false;
  #hasReconnected = false;
  #shortfall: string | undefined;

  constructor(
    private readonly requests: Requests,
    private readonly depths: QueueDepths,
    private readonly directory: FlowDirectory,
    private readonly minReplicas: number,
  ) {}

  get problems(): string[] {
    const { problem } = this.requests;
    const { refusal } = this.depths;
    if (problem) return [problem];
    return [
      ...(refusal ? [`Redis refuses new pulses: ${refusal}`] : []),
      ...(this.#shortfall ? [`Sends to Redis cannot succeed: ${this.#shortfall}.`] : []),
    ];
  }

  start(): void {
    this.#timer = setInterval(() => this.#tick(), TICK_MS).unref();
    this.requests.client.on('ready', () => {
      this.#hasReconnected = true;
      this.#tick();
    });
  }

  close(): void {
    clearInterval(this.#timer);
  }

  #tick(): void {
    // While Redis is away, which `requests` reports, the last figures stand.
    if (this.#isBusy || !this.requests.isUp) return;
    this.#isBusy = true;
    void this.#refresh()
      .catch(noop)
      .then(() => (this.#isBusy = false));
  }

  async #refresh(): Promise<void> {
    const { requests, depths, directory, minReplicas } = this;
    await depths.refresh();
    if (this.#hasReconnected || ++this.#ticks % TICKS_PER_LISTING === 0) {
      // A restart or a failover may have lost the subscriptions.
      if (this.#hasReconnected) await directory.register(false);
      this.#hasReconnected = false;
      await directory.refresh();
    }
    if (minReplicas > 0) this.#shortfall = await replicaShortfall(requests.client, minReplicas);
  }
}
