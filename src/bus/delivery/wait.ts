import { onAbort } from '../../core/abort';
import { noop } from '../../core/promises';
import type { Attempt } from './attempt';
import type { Delivery } from './delivery';
import type { FlowState } from './lane';

/** Keeps track of the open waits, and of which flow waits on which. */
export interface WaitRegistry {
  open(wait: Wait): void;
  close(wait: Wait): void;
  link(owner: Attempt, flow: FlowState, change: 1 | -1): void;
}

/** A call that waits on some deliveries. If a flow made it, that attempt is its `owner`. */
export abstract class Wait {
  isOpen = true;
  // Its neighbours among the open waits.
  older: Wait | undefined = undefined;
  newer: Wait | undefined = undefined;
  readonly promise: Promise<unknown>;
  #resolve!: (value: unknown) => void;
  #reject!: (reason: unknown) => void;
  #unsubscribe: (() => void) | undefined;

  constructor(
    private readonly registry: WaitRegistry,
    public owner: Attempt | undefined,
    readonly since = Math.floor(performance.now()),
  ) {
    // A `Deferred` would be one more object, and there may be a million of these.
    this.promise = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    registry.open(this);
  }

  /**
   * The deliveries that this call waits on. Those of a nested `sendAndWait` that a running attempt
   * made are left out, since they belong to that attempt's wait.
   */
  abstract readonly deliveries: Iterable<Delivery>;

  /** The flows that `link` has added, each as often as it was added, so that `disown` can undo them. */
  protected get linkedFlows(): Iterable<FlowState> {
    return Array.from(this.deliveries, ({ lane }) => lane.runner);
  }

  link(flow: FlowState, change: 1 | -1): void {
    if (this.owner) this.registry.link(this.owner, flow, change);
  }

  /** When `signal` aborts, rejects with its reason and then calls `withdraw`. */
  cancelOn(signal: AbortSignal, withdraw: (reason: unknown) => void): void {
    if (!this.isOpen) return;
    const cancel = (reason: unknown): void => {
      this.rejectQuietly(reason);
      withdraw(reason);
    };
    if (signal.aborted) cancel(signal.reason);
    else this.#unsubscribe = onAbort(signal, cancel);
  }

  /** Makes it an outside call, because it or its attempt has ended. */
  disown(): void {
    if (!this.owner) return;
    for (const flow of this.linkedFlows) this.link(flow, -1);
    this.owner.waiting?.waits.delete(this);
    this.owner = undefined;
  }

  resolve(value?: unknown): void {
    if (this.close()) this.#resolve(value);
  }

  reject(reason: unknown): void {
    if (this.close()) this.#reject(reason);
  }

  /** Rejects without an unhandled rejection, for a pulse that the bus accounts for in any case. */
  rejectQuietly(reason: unknown): void {
    if (this.isOpen) quietReasons.add(Object(reason) as object);
    this.promise.catch(noop);
    this.reject(reason);
  }

  protected close(): boolean {
    if (!this.isOpen) return false;
    this.isOpen = false;
    this.disown();
    this.#unsubscribe?.();
    this.registry.close(this);
    return true;
  }
}

const quietReasons = new WeakSet<object>();

/** Whether `rejectQuietly` gave this, so that a promise derived from the wait's can stay quiet too. */
export function isQuietReason(reason: unknown): boolean {
  return quietReasons.has(reason as object);
}
