import { isThenable } from '../../../core/promises';
import { backoffMs, shouldRetry } from '../../../core/retry';
import { nextTurn, sliceIsSpent } from '../../../core/time-slice';
import { sleep } from '../../../core/collections/waiters';
import type { Disposer } from '../disposer';
import { NOTHING, ReorderBuffer, type WorkItem } from './reorder-buffer';
import type { WorkStep } from '../plan';
import { Stage } from './stage';
import type { Ticket } from '../ticket';

/** How a step's work on an item ended, named as in the step's stats. */
type Ending = 'done' | 'failed' | 'cancelled';

let hasWarnedOfLeak = false;

/** Calls a user's function for each item: `map`, `filter` and `forEach`, and the base of `flatMap`. */
export class WorkStage extends Stage<WorkStep> {
  readonly wantsFlushes = this.step.kind !== 'forEach' && this.next.wantsFlushes;
  readonly #buffer = new ReorderBuffer(this.step.ordered);
  // Copied from the step, since V8 reads a field slowly from objects of many shapes.
  readonly #work = this.step.work;
  readonly #concurrency = this.step.concurrency;
  readonly #isMap = this.step.kind === 'map';
  readonly #isFilter = this.step.kind === 'filter';
  /** Nothing is left to do for an item once the function has returned. */
  readonly #endsOnReturn = this.step.kind !== 'flatMap' && !this.engine.disposer;
  #hasPassedOnInput = false;

  override get hasRoom(): boolean {
    const finished = this.#buffer.size - this.counts.running;
    return this.queue.size + Math.max(finished, 0) < this.capacity;
  }

  override get isEmpty(): boolean {
    return this.queue.size === 0 && this.#buffer.size === 0;
  }

  get isFree(): boolean {
    if (this.queue.size > 0 || !this.hasRoom || !this.#hasSlot() || this.#buffer.peek())
      return false;
    return this.step.kind === 'forEach' || this.next.isFree;
  }

  protected override get held(): number {
    return this.queue.size + this.#buffer.size;
  }

  disposes(isInput: boolean): boolean {
    const { kind, dispose } = this.step;
    if (dispose === true) return true;
    if (kind === 'filter') return this.next.disposes(isInput);
    if (kind === 'forEach' || dispose === false) return false;
    // A map may only be borrowing the caller's inputs, so they are left alone until it passes one on.
    return (!isInput || this.#hasPassedOnInput) && this.next.disposes(isInput);
  }

  move(): boolean {
    const passed = !this.#buffer.isEmpty && this.#passOn() === true;
    if (this.queue.shiftFlush()) this.#buffer.flush();
    else if (this.queue.size > 0 && this.#hasSlot() && this.engine.stopped === false) this.#begin();
    else return passed;
    return true;
  }

  override abandon(): void {
    super.abandon();
    while (this.#passOn());
  }

  protected onResult(current: WorkItem, result: unknown): void {
    this.setOutput(current, this.#outputOf(current.item, result));
    this.finish(current, 'done');
  }

  protected setOutput(current: WorkItem, output: unknown): void {
    const { disposer } = this.engine;
    current.output = output;
    // A filter passes on its own hold together with the item.
    if (disposer === undefined || this.#isFilter) return;
    if (disposer.holdOutput(output, current.item, this.step.dispose === true))
      this.#hasPassedOnInput = true;
  }

  /** Tries again, skips the item or ends the run. It never rejects. */
  protected async onFailure(current: WorkItem, error: unknown, mayRetry = true): Promise<void> {
    const { name, work, retry, onError } = this.step;
    const { engine } = this;
    const { signal } = engine.context;
    try {
      signal.throwIfAborted();
      while (retry && mayRetry && shouldRetry(retry, current.attempt, error)) {
        await sleep(backoffMs(retry, current.attempt++, error), signal);
        if (sliceIsSpent()) await nextTurn();
        try {
          signal.throwIfAborted();
          return this.onResult(current, await work(current.item, engine.context));
        } catch (another) {
          signal.throwIfAborted();
          error = another;
        }
      }
      if (!onError) throw error;
      await onError(error, current.item);
      if (current.ticket) current.ticket.error ??= engine.errorAt(name, current.item, error);
      this.finish(current, 'failed');
    } catch (cause) {
      current.ticket = undefined;
      this.finish(current, this.giveUp(current.item, cause));
    }
  }

  /** The item keeps its slot until it is disposed of. */
  protected finish(current: WorkItem, ending: Ending): void {
    const { disposer } = this.engine;
    const disposal = disposer === undefined ? undefined : this.#release(disposer, current, ending);
    if (disposal !== undefined) void disposal.then(() => this.#leaveSlot(current, ending));
    else this.#leaveSlot(current, ending);
  }

  protected markReady(current: WorkItem): void {
    this.#buffer.markReady(current);
    this.engine.wake();
  }

  #hasSlot(): boolean {
    const begun = this.#buffer.size;
    return begun < this.#concurrency || this.#mayWorkAhead(begun);
  }

  /** Later items may start while a slow one runs, up to the capacity, unless the next step is full. */
  #mayWorkAhead(begun: number): boolean {
    if (this.counts.running >= this.#concurrency || begun > this.capacity) return false;
    return this.#buffer.peek() === undefined;
  }

  #begin(): void {
    const work = this.#work;
    const buffer = this.#buffer;
    const item = this.queue.shift();
    const ticket = this.queue.shiftTicket();
    this.counts.running++;
    let result: unknown;
    try {
      result = work(item, this.engine.context);
      if (isThenable(result)) return this.#await(buffer.begin(item, ticket), result);
    } catch (error) {
      return void this.onFailure(buffer.begin(item, ticket), error);
    }
    if (this.#endsOnReturn === false || !buffer.isEmpty || this.next.hasRoom === false) {
      return this.onResult(buffer.begin(item, ticket), result);
    }
    // With nothing to wait for, the item can bypass the reorder buffer.
    this.counts.running--;
    this.counts.done++;
    this.#give(this.#outputOf(item, result), ticket);
  }

  #await(current: WorkItem, result: PromiseLike<unknown>): void {
    Promise.resolve(result).then(
      (value) => this.onResult(current, value),
      (error) => this.onFailure(current, error),
    );
  }

  #outputOf(item: unknown, result: unknown): unknown {
    if (this.#isMap === true) return result;
    return this.#isFilter === true && result ? item : NOTHING;
  }

  #release(disposer: Disposer, current: WorkItem, ending: Ending): Promise<unknown> | undefined {
    const { name, kind, dispose } = this.step;
    // A sink has had the item, and may have closed it by hand.
    if (kind === 'forEach') disposer.setInTransit(current.item, false);
    if (ending !== 'done' && this.engine.stopped) disposer.markIfInTransit(current.item);
    if (ending !== 'done') return disposer.discard(name, current.item, this);
    if (this.#isFilter) {
      if (current.output !== NOTHING) {
        if (dispose === true) disposer.setInTransit(current.item, true);
        return undefined;
      }
      if (dispose === undefined && disposer.wouldLeak(current.item) && this.next.disposes(true))
        warnOfLeak(name);
    }
    return disposer.release(name, current.item, dispose === true);
  }

  #leaveSlot(current: WorkItem, ending: Ending): void {
    this.counts.running--;
    this.counts[ending]++;
    current.isFinished = true;
    this.markReady(current);
  }

  #passOn(): boolean {
    const buffer = this.#buffer;
    if (buffer.shiftFlush()) {
      this.next.flush();
      return true;
    }
    const current = buffer.peek();
    if (current === undefined) return false;
    if (current.output !== NOTHING && this.next.hasRoom === false && this.engine.stopped === false)
      return false;
    this.#give(
      buffer.take(current),
      current.isFinished === true ? current.ticket : current.ticket?.share(),
    );
    if (current.isFinished === false) current.resume?.();
    return true;
  }

  #give(output: unknown, ticket: Ticket | undefined): void {
    if (output === NOTHING) ticket?.release();
    else this.next.push(output, ticket);
  }
}

function warnOfLeak(filter: string): void {
  if (hasWarnedOfLeak) return;
  hasWarnedOfLeak = true;
  process.emitWarning(
    `The filter "${filter}" dropped an item before the step that would dispose of it. Give the filter dispose: true, or dispose: false if you close such items yourself.`,
    'PulseBusWarning',
  );
}
