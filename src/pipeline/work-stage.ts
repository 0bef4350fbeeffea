import { isThenable } from '../core/promises';
import { backoffMs, shouldRetry } from '../core/retry';
import { nextTurn, sliceIsSpent } from '../core/time-slice';
import { sleep } from '../core/waiters';
import type { Disposer } from './disposer';
import { NOTHING, Outbox, type Job } from './outbox';
import type { WorkStep } from './plan';
import { Stage } from './stage';
import type { Ticket } from './ticket';

type Outcome = 'done' | 'failed' | 'cancelled';

/** Calls a user's function for each item: `map`, `filter` and `forEach`, and the base of `flatMap`. */
export class WorkStage extends Stage<WorkStep> {
  readonly disposes = this.step.dispose || (this.step.kind === 'filter' && this.next.disposes);
  readonly wantsCuts = this.step.kind !== 'forEach' && this.next.wantsCuts;
  readonly #outbox = new Outbox(this.step.ordered);
  // Copied from the step, since steps come in too many shapes to be read quickly.
  readonly #work = this.step.work;
  readonly #concurrency = this.step.concurrency;
  readonly #isMap = this.step.kind === 'map';
  readonly #isFilter = this.step.kind === 'filter';
  /** Nothing is left to do for an item once the function has returned. */
  readonly #endsOnReturn = this.step.kind !== 'flatMap' && !this.engine.disposer;

  override get hasRoom(): boolean {
    const finished = this.#outbox.size - this.counts.running;
    return this.inbox.size + Math.max(finished, 0) < this.capacity;
  }

  override get isEmpty(): boolean {
    return this.inbox.size === 0 && this.#outbox.size === 0;
  }

  get isFree(): boolean {
    if (this.inbox.size > 0 || !this.hasRoom || !this.#hasSlot() || this.#outbox.peek())
      return false;
    return this.step.kind === 'forEach' || this.next.isFree;
  }

  move(): boolean {
    const passed = !this.#outbox.isEmpty && this.#passOn() === true;
    if (this.inbox.shiftCut()) this.#outbox.cut();
    else if (this.inbox.size > 0 && this.#hasSlot() && this.engine.stopped === false) this.#begin();
    else return passed;
    return true;
  }

  override abandon(): void {
    super.abandon();
    while (this.#passOn());
  }

  protected onResult(job: Job, result: unknown): void {
    job.output = this.#outputOf(job.item, result);
    this.finish(job, 'done');
  }

  /** Tries again, skips the item or ends the run. It never rejects. */
  protected async onFailure(job: Job, error: unknown, mayRetry = true): Promise<void> {
    const { work, retry, onError } = this.step;
    const { engine } = this;
    const { signal } = engine.context;
    try {
      signal.throwIfAborted();
      while (retry && mayRetry && shouldRetry(retry, job.attempt, error)) {
        await sleep(backoffMs(retry, job.attempt++), signal);
        if (sliceIsSpent()) await nextTurn();
        try {
          signal.throwIfAborted();
          return this.onResult(job, await work(job.item, engine.context));
        } catch (another) {
          signal.throwIfAborted();
          error = another;
        }
      }
      if (!onError) throw error;
      await onError(error, job.item);
      this.finish(job, 'failed');
    } catch (cause) {
      job.ticket = undefined;
      this.finish(job, this.giveUp(job.item, cause));
    }
  }

  /** The job keeps its slot until its item is disposed of. */
  protected finish(job: Job, outcome: Outcome): void {
    const { disposer } = this.engine;
    const disposal = disposer === undefined ? undefined : this.#release(disposer, job, outcome);
    if (disposal !== undefined) void disposal.then(() => this.#leaveSlot(job, outcome));
    else this.#leaveSlot(job, outcome);
  }

  protected markReady(job: Job): void {
    this.#outbox.markReady(job);
    this.engine.wake();
  }

  #hasSlot(): boolean {
    const jobs = this.#outbox.size;
    return jobs < this.#concurrency || this.#mayWorkAhead(jobs);
  }

  /** Work goes on past a slow item, up to the capacity, but not when the next step is the hold-up. */
  #mayWorkAhead(jobs: number): boolean {
    if (this.counts.running >= this.#concurrency || jobs > this.capacity) return false;
    return this.#outbox.peek() === undefined;
  }

  #begin(): void {
    const work = this.#work;
    const outbox = this.#outbox;
    const item = this.inbox.shift();
    const ticket = this.inbox.shiftTicket();
    this.counts.running++;
    let result: unknown;
    try {
      result = work(item, this.engine.context);
      if (isThenable(result)) return this.#await(outbox.begin(item, ticket), result);
    } catch (error) {
      return void this.onFailure(outbox.begin(item, ticket), error);
    }
    if (this.#endsOnReturn === false || !outbox.isEmpty || this.next.hasRoom === false) {
      return this.onResult(outbox.begin(item, ticket), result);
    }
    // With nothing to wait for, the item needs no job.
    this.counts.running--;
    this.counts.done++;
    this.#give(this.#outputOf(item, result), ticket);
  }

  #await(job: Job, result: PromiseLike<unknown>): void {
    Promise.resolve(result).then(
      (value) => this.onResult(job, value),
      (error) => this.onFailure(job, error),
    );
  }

  #outputOf(item: unknown, result: unknown): unknown {
    if (this.#isMap === true) return result;
    return this.#isFilter === true && result ? item : NOTHING;
  }

  #release(disposer: Disposer, job: Job, outcome: Outcome): Promise<unknown> | undefined {
    const { kind, name, dispose } = this.step;
    if (kind === 'filter' && job.output !== NOTHING) return undefined;
    disposer.hold(job.output);
    return disposer.release(name, job.item, outcome === 'done' ? dispose : this.disposes);
  }

  #leaveSlot(job: Job, outcome: Outcome): void {
    this.counts.running--;
    this.counts[outcome]++;
    job.isFinished = true;
    this.markReady(job);
  }

  #passOn(): boolean {
    const outbox = this.#outbox;
    if (outbox.shiftCut()) {
      this.next.cut();
      return true;
    }
    const job = outbox.peek();
    if (job === undefined) return false;
    if (job.output !== NOTHING && this.next.hasRoom === false && this.engine.stopped === false)
      return false;
    this.#give(outbox.take(job), job.isFinished === true ? job.ticket : job.ticket?.share());
    if (job.isFinished === false) job.resume?.();
    return true;
  }

  #give(output: unknown, ticket: Ticket | undefined): void {
    if (output === NOTHING) ticket?.release();
    else this.next.push(output, ticket);
  }
}
