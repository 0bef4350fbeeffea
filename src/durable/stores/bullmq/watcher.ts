import { noop } from '../../../core/promises';
import type { StoreHost } from '../../store/store';
import type { Link } from './link';
import { wakeConsumer } from './lua/claims';
import { flowNameOf } from './names';

/** Short, so that the connection is never silent for long enough to pass for dead. */
const BLOCK_SECONDS = 1;
const HAND_ON_MS = 25;

/**
 * Waits on BullMQ's markers, which every producer sets, and on this bus's own notices. A marker wakes
 * only one consumer, so a queue is watched only from a claim that found too few jobs until the next marker.
 */
export class Watcher {
  /** The queues that it watches, by the keys of their markers. */
  readonly #watched = new Map<string, string>();
  readonly #unanswered = new Map<string, NodeJS.Timeout>();
  readonly #noticesKey: string;
  #isWaiting = false;

  /** @param link Is its own, since it blocks. */
  constructor(
    private readonly link: Link,
    private readonly commands: Link,
    private readonly host: StoreHost,
  ) {
    this.#noticesKey = `${link.root}@notices:${host.id}`;
    link.client.on('ready', () => {
      host.notify('due');
      void this.#watch();
    });
  }

  /** Is told of each claim. Gives whether the queue is being watched. */
  onClaim(queue: string): boolean {
    clearTimeout(this.#unanswered.get(queue));
    this.#unanswered.delete(queue);
    if (!this.#isWaiting) void this.#watch();
    return this.#watched.has(this.#markerOf(queue));
  }

  close(): void {
    for (const timer of this.#unanswered.values()) clearTimeout(timer);
  }

  /** After an error, it begins again with the next claim or connection. */
  async #watch(): Promise<void> {
    if (this.#isWaiting) return;
    this.#isWaiting = true;
    try {
      for (;;) {
        const keys = [this.#noticesKey, ...this.#watched.keys()];
        const popped = await this.link.use((client) => client.bzpopmin(keys, BLOCK_SECONDS));
        if (popped?.[0] === this.#noticesKey) this.#onNotice(popped[1]);
        else if (popped) this.#onMarker(popped[0], popped[1]);
      }
    } catch {
      // The engine's own calls meet the same fault, and it reports them.
      this.#isWaiting = false;
    }
  }

  #onNotice(notice: string): void {
    const [kind, queue = ''] = notice.split(' ');
    if (kind === 'watch') this.#watched.set(this.#markerOf(queue), queue);
    else this.host.notify('changed', flowNameOf(queue));
  }

  /** The member "0" says that a job is due, and "1" that one is delayed. */
  #onMarker(key: string, member: string): void {
    const queue = this.#watched.get(key)!;
    if (member !== '0') return this.host.notify('changed', flowNameOf(queue));
    this.#watched.delete(key);
    // A bus that is busy or paused makes no claim, and then another should have the marker.
    const handOn = (): void => void this.commands.run(wakeConsumer, [queue]).catch(noop);
    clearTimeout(this.#unanswered.get(queue));
    this.#unanswered.set(queue, setTimeout(handOn, HAND_ON_MS).unref());
    this.host.notify('due', flowNameOf(queue));
  }

  #markerOf(queue: string): string {
    return `${this.link.root}${queue}:marker`;
  }
}
