import { PulseBusError } from '../../../core/errors';
import { heapIsShort, heapRefusal } from '../../../core/memory';
import { RESOLVED } from '../../../core/promises';
import { nextTurn, sliceIsSpent } from '../../../core/time-slice';
import { Waiters, type AbortOptions } from '../../../core/collections/waiters';
import type { Engine } from '../engine';
import type { Input } from '../input';
import type { Part } from '../part';

/** Feeds a run from calls of `send`, in the order of the calls, flushes included. */
export class SendFeed implements Part {
  readonly #engine: Engine;
  readonly #input: Input;
  readonly #maxWaiting: number;
  // Each sender records how many flushes came before it, so cancelling one does not move a flush.
  readonly #senders = new Waiters<void, { item: unknown; flushes: number }>();
  #flushes = 0;
  #flushesPassed = 0;
  #isClosed = false;

  constructor(engine: Engine, input: Input, maxWaiting: number) {
    this.#engine = engine;
    this.#input = input;
    this.#maxWaiting = maxWaiting;
  }

  get isEmpty(): boolean {
    return this.#isClosed && this.#senders.size === 0;
  }

  trySend(item: unknown): boolean {
    if (this.#isClosed || this.#engine.stopped) return false;
    if (this.#senders.size > 0 || !this.#input.hasRoom) return false;
    this.#passFlushes(this.#flushes);
    this.#input.admit(item);
    return true;
  }

  send(item: unknown, options: AbortOptions | undefined): Promise<void> {
    if (this.trySend(item)) return sliceIsSpent() ? nextTurn() : RESOLVED;
    this.#engine.context.signal.throwIfAborted();
    if (this.#isClosed) {
      throw new PulseBusError('RUN_CLOSED', 'This run takes no more items. Start another.');
    }
    if (this.#senders.size >= this.#maxWaiting) {
      throw new PulseBusError(
        'RUN_FULL',
        `${this.#maxWaiting} items already wait for room. Await send(), or raise maxWaiting.`,
      );
    }
    if (this.#maxWaiting !== Infinity && heapIsShort(this.#senders.size)) {
      throw new PulseBusError(
        'RUN_FULL',
        `${this.#senders.size} items already wait for room. ${heapRefusal()}`,
      );
    }
    return this.#senders.wait({ item, flushes: this.#flushes }, options);
  }

  flush(): void {
    this.#flushes++;
    this.#engine.wake();
  }

  close(): void {
    this.#isClosed = true;
    this.flush();
  }

  move(): boolean {
    if (this.#senders.size === 0) return this.#passFlushes(this.#flushes);
    if (!this.#input.hasRoom) return false;
    const { data, resolve } = this.#senders.shift()!;
    this.#passFlushes(data.flushes);
    this.#input.admit(data.item);
    resolve();
    return true;
  }

  abandon(): void {
    this.#isClosed = true;
    this.#senders.rejectAll(this.#engine.context.signal.reason);
  }

  #passFlushes(upTo: number): boolean {
    if (upTo === this.#flushesPassed) return false;
    this.#flushesPassed = upTo;
    this.#input.flush();
    return true;
  }
}
