import { onAbort } from '../../core/abort';
import { noop } from '../../core/promises';
import type { Attempt } from './attempt';
import { DeliveryFailedError, type DeadLetter } from '../contracts/dead-letter';
import { pack, unpack, type Delivery, type Packed } from './delivery';
import type { Envelope } from './envelope';
import type { Lane } from '../lanes/memory-lane';
import type { WaitGraph } from '../deadlock/wait-graph';

/** A call that waits on some deliveries. If a flow made it, that attempt is its `owner`. */
export abstract class Wait {
  isOpen = true;
  // Its neighbours among the open waits.
  older: Wait | undefined = undefined;
  newer: Wait | undefined = undefined;
  readonly since = Math.floor(performance.now());
  readonly promise: Promise<unknown>;
  #resolve!: (value: unknown) => void;
  #reject!: (reason: unknown) => void;
  #unsubscribe: (() => void) | undefined;

  constructor(
    protected readonly graph: WaitGraph,
    public owner: Attempt | undefined,
  ) {
    // Not a `Deferred`: there may be a million of these.
    this.promise = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    graph.open(this);
  }

  abstract readonly deliveries: Iterable<Delivery>;

  /** When `signal` aborts, rejects with its reason and then calls `withdraw`. */
  cancelOn(signal: AbortSignal, withdraw: (reason: unknown) => void): void {
    if (!this.isOpen) return;
    const cancel = (reason: unknown): void => {
      this.reject(reason);
      withdraw(reason);
    };
    if (signal.aborted) cancel(signal.reason);
    else this.#unsubscribe = onAbort(signal, cancel);
  }

  /** From here on it is an outside call: its attempt has ended, or it has. */
  disown(): void {
    if (!this.owner) return;
    for (const delivery of this.deliveries) this.graph.unlink(this, delivery);
    this.owner.waits?.delete(this);
    this.owner = undefined;
  }

  resolve(value?: unknown): void {
    if (this.close()) this.#resolve(value);
  }

  reject(reason: unknown): void {
    if (this.close()) this.#reject(reason);
  }

  /** Rejects without an unhandled rejection: the pulse is reported as a dead letter anyway. */
  abandon(reason: unknown): void {
    this.promise.catch(noop);
    this.reject(reason);
  }

  protected close(): boolean {
    if (!this.isOpen) return false;
    this.isOpen = false;
    this.disown();
    this.#unsubscribe?.();
    this.graph.close(this);
    return true;
  }
}

/** A `send` that waits until its deliveries are within capacity. */
export class RoomWait extends Wait {
  #awaited: Packed;

  constructor(
    graph: WaitGraph,
    owner: Attempt | undefined,
    private readonly envelope: Envelope,
    deliveries: readonly Delivery[],
  ) {
    super(graph, owner);
    this.#awaited = pack(deliveries);
    envelope.sender = this;
    for (const delivery of deliveries) graph.link(this, delivery);
  }

  get deliveries(): readonly Delivery[] {
    return unpack(this.#awaited);
  }

  /** Stops waiting on `delivery`. */
  release(delivery: Delivery): void {
    if (this.#awaited === delivery) return this.resolve();
    if (!this.deliveries.includes(delivery)) return;
    this.graph.unlink(this, delivery);
    this.#awaited = pack(this.deliveries.filter((other) => other !== delivery));
  }

  protected override close(): boolean {
    this.envelope.sender = undefined;
    return super.close();
  }
}

/** A `sendAndWait`, which waits for a whole chain, or an `ask`, which waits for its `answerer`. */
export class OutcomeWait extends Wait {
  readonly deliveries = new Set<Delivery>();
  readonly #letters: DeadLetter[] = [];
  /** Sends that are not yet in any lane. The first is the call itself. */
  #holds = 1;

  constructor(
    graph: WaitGraph,
    owner: Attempt | undefined,
    readonly answerer: Lane | undefined,
  ) {
    super(graph, owner);
  }

  hold(): void {
    this.#holds++;
  }

  release(): void {
    this.#holds--;
    this.#settleIfDone();
  }

  covers(delivery: Delivery): boolean {
    return this.isOpen && (!this.answerer || delivery.lane === this.answerer);
  }

  add(delivery: Delivery): void {
    this.deliveries.add(delivery);
    this.graph.link(this, delivery);
  }

  ended(delivery: Delivery, value: unknown, letter: DeadLetter | undefined): void {
    if (!this.isOpen || !this.deliveries.delete(delivery)) return;
    this.graph.unlink(this, delivery);
    if (this.answerer) return letter ? this.reject(letter.error) : this.resolve(value);
    if (letter) this.#letters.push(letter);
    this.#settleIfDone();
  }

  protected override close(): boolean {
    const closed = super.close();
    this.deliveries.clear();
    return closed;
  }

  #settleIfDone(): void {
    if (this.#holds > 0 || this.deliveries.size > 0) return;
    if (this.#letters.length === 0) return this.resolve();
    const flows = new Set(this.#letters.flatMap((letter) => letter.flow ?? []));
    const errors = this.#letters.map((letter) => letter.error);
    this.reject(new DeliveryFailedError(errors, [...flows]));
  }
}
