import { inspect } from 'node:util';
import { onAbort } from '../../core/abort';
import { PulseBusError } from '../../core/errors';
import { deferred, noop, type Deferred } from '../../core/promises';
import { outcomeOf, type EndState, type Outcome } from './messages/outcome';
import type { TaskSource } from './messages/protocol';
import type { Task, TaskOptions, TaskState } from './task';
import type { TransferList } from './transfer';

/** Where a task is until it ends: among the pending tasks, or on a thread. */
export interface TaskHolder {
  hasBegun(task: PoolTask): boolean;
  /** The task has been ended from outside, by a cancellation or a timeout. */
  abandon(task: PoolTask, reason: unknown): void;
}

let lastSequence = 0;

/** A task, with the members that only the pool sees. */
export class PoolTask<Request = unknown, Result = unknown> implements Task<Request, Result> {
  /** By the shared clock, if the pool records times. */
  addedAt: number | undefined = undefined;
  /** Orders tasks of equal priority. */
  readonly sequence = ++lastSequence;
  holder: TaskHolder | undefined;
  /** Its id on the thread that holds it. */
  ticket = 0;
  /** Its neighbours in its queue. */
  older: PoolTask<Request, Result> | undefined = undefined;
  newer: PoolTask<Request, Result> | undefined = undefined;
  readonly #onEnd: (state: EndState) => void;
  #endState: EndState | undefined;
  #result: unknown;
  #deferred: Deferred<unknown> | undefined;
  #outcome: Outcome<Request, Result> | undefined;
  #unsubscribe: (() => void) | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(
    readonly source: TaskSource,
    readonly request: Request,
    /** Once these have moved, the task cannot be sent again. */
    readonly transferList: TransferList | undefined,
    readonly priority: number,
    onEnd: (state: EndState) => void,
  ) {
    this.#onEnd = onEnd;
  }

  get state(): TaskState {
    return this.#endState ?? (this.holder?.hasBegun(this) ? 'running' : 'pending');
  }

  get hasEnded(): boolean {
    return this.#endState !== undefined;
  }

  get promise(): Promise<Result> {
    if (this.#deferred === undefined) {
      this.#deferred = deferred();
      if (this.hasEnded) this.#settle(this.#deferred);
    }
    return this.#deferred.promise as Promise<Result>;
  }

  get outcome(): Outcome<Request, Result> | undefined {
    if (this.#endState === undefined) return undefined;
    return (this.#outcome ??= outcomeOf(this.#endState, this.request, this.#result));
  }

  then<A = Result, B = never>(
    onValue?: ((value: Result) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    return this.promise.then(onValue, onError);
  }

  catch<B = never>(onError?: ((error: unknown) => B | PromiseLike<B>) | null): Promise<Result | B> {
    return this.promise.catch(onError);
  }

  finally(onEnd?: (() => void) | null): Promise<Result> {
    return this.promise.finally(onEnd);
  }

  settled(): Promise<Outcome<Request, Result>> {
    const outcome = (): Outcome<Request, Result> => this.outcome!;
    return this.promise.then(outcome, outcome);
  }

  cancel(reason: unknown = new DOMException('The task was cancelled.', 'AbortError')): boolean {
    return this.#interrupt('cancelled', reason);
  }

  [inspect.custom](): object {
    return { state: this.state, request: this.request };
  }

  watch({ signal, timeoutMs = Infinity }: TaskOptions): void {
    if (signal?.aborted) return void this.cancel(signal.reason);
    if (signal) this.#unsubscribe = onAbort(signal, (reason) => this.cancel(reason));
    if (timeoutMs === Infinity) return;
    this.#timer = setTimeout(() => {
      const message = `The task "${this.source.exportName}" was still ${this.state} after its timeoutMs of ${timeoutMs}.`;
      this.#interrupt('failed', new PulseBusError('TIMEOUT', message));
    }, timeoutMs);
  }

  /** Only the first end counts. */
  end(state: EndState, result: unknown): void {
    if (this.hasEnded) return;
    this.#endState = state;
    this.#result = result;
    this.holder = undefined;
    this.#unsubscribe?.();
    if (this.#timer) clearTimeout(this.#timer);
    if (this.#deferred) this.#settle(this.#deferred);
    this.#onEnd(state);
  }

  #interrupt(state: EndState, reason: unknown): boolean {
    if (this.hasEnded) return false;
    const { holder } = this;
    this.end(state, reason);
    holder?.abandon(this, reason);
    return true;
  }

  #settle({ promise, resolve, reject }: Deferred<unknown>): void {
    if (this.#endState === 'succeeded') return resolve(this.#result);
    promise.catch(noop);
    reject(this.#result);
  }
}
