import { isThenable } from '../core/promises';
import { backoffMs, shouldRetry } from '../core/retry';
import { nextTurn, sliceIsSpent } from '../core/time-slice';
import { sleep } from '../core/waiters';
import { NOTHING, Outbox, type Job } from './outbox';
import type { WorkStep } from './plan';
import { Stage } from './stage';

type Outcome = 'done' | 'failed' | 'cancelled';

/** Calls a user's function for each item: `map`, `filter` and `forEach`, and the base of `flatMap`. */
export class WorkStage extends Stage<WorkStep> {
  readonly disposes = this.step.dispose || (this.step.kind === 'filter' && this.next.disposes);
  readonly wantsCuts = this.step.kind !== 'forEach' && this.next.wantsCuts;
  readonly #outbox = new Outbox(this.step.ordered);
  /** One slow job, and as many behind it as the capacity allows; but never fewer than the slots. */
  readonly #maxJobs = Math.max(this.step.capacity + 1, this.step.concurrency);

  override get hasRoom(): boolean {
    const finished = this.#outbox.size - this.counts.running;
    return this.inbox.size + finished < this.step.capacity;
  }

  override get isEmpty(): boolean {
    return this.inbox.size === 0 && this.#outbox.size === 0;
  }

  get isFree(): boolean {
    if (this.inbox.size > 0 || !this.hasRoom || !this.#hasSlot || this.#outbox.peek()) return false;
    return this.step.kind === 'forEach' || this.next.isFree;
  }

  get #hasSlot(): boolean {
    return this.counts.running < this.step.concurrency && this.#outbox.size < this.#maxJobs;
  }

  move(): boolean {
    return this.#passOn() || this.#begin();
  }

  override abandon(): void {
    super.abandon();
    while (this.#passOn());
  }

  protected onResult(job: Job, result: unknown): void {
    const { kind } = this.step;
    if (kind === 'map') job.output = result;
    else if (kind === 'filter' && result) job.output = job.item;
    this.finish(job, 'done');
  }

  /** Tries again, skips the item or ends the run. It never rejects. */
  protected async onFailure(job: Job, error: unknown, mayRetry = true): Promise<void> {
    const { retry, onError, name } = this.step;
    const { engine } = this;
    try {
      if (engine.stopped) throw error;
      if (retry && mayRetry && shouldRetry(retry, job.attempt, error)) {
        await sleep(backoffMs(retry, job.attempt++), engine.context.signal);
        if (sliceIsSpent()) await nextTurn();
        if (engine.stopped) throw error;
        return this.#attempt(job);
      }
      if (!onError) throw error;
      await onError(error, job.item);
      this.finish(job, 'failed');
    } catch (cause) {
      const outcome = engine.stopped ? 'cancelled' : 'failed';
      engine.fail(name, job.item, cause);
      job.ticket = undefined;
      this.finish(job, outcome);
    }
  }

  /** The job keeps its slot until its item is disposed of. */
  protected finish(job: Job, outcome: Outcome): void {
    const disposal = this.engine.disposer && this.#release(job, outcome);
    if (disposal) void disposal.then(() => this.#leaveSlot(job, outcome));
    else this.#leaveSlot(job, outcome);
  }

  protected markReady(job: Job): void {
    this.#outbox.markReady(job);
    this.engine.wake();
  }

  #begin(): boolean {
    const { inbox } = this;
    if (inbox.shiftCut()) {
      this.#outbox.cut();
      return true;
    }
    if (inbox.size === 0 || !this.#hasSlot) return false;
    this.counts.running++;
    this.#attempt(this.#outbox.begin(inbox.shift(), inbox.shiftTicket()));
    return true;
  }

  #attempt(job: Job): void {
    const { work } = this.step;
    let result: unknown;
    try {
      result = work(job.item, this.engine.context);
      if (isThenable(result)) return this.#await(job, result);
    } catch (error) {
      return void this.onFailure(job, error);
    }
    this.onResult(job, result);
  }

  #await(job: Job, result: PromiseLike<unknown>): void {
    Promise.resolve(result).then(
      (value) => this.onResult(job, value),
      (error) => this.onFailure(job, error),
    );
  }

  #release(job: Job, outcome: Outcome): Promise<unknown> | undefined {
    const { kind, name, dispose } = this.step;
    if (kind === 'filter' && job.output !== NOTHING) return undefined;
    const wanted = outcome === 'done' ? dispose : this.disposes;
    return this.engine.disposer?.release(name, job.item, wanted);
  }

  #leaveSlot(job: Job, outcome: Outcome): void {
    this.counts.running--;
    this.counts[outcome]++;
    job.isFinished = true;
    this.markReady(job);
  }

  #passOn(): boolean {
    const { next } = this;
    const job = this.#outbox.peek();
    if (!job) {
      if (!this.#outbox.shiftCut()) return false;
      next.cut();
      return true;
    }
    if (job.output !== NOTHING && !next.hasRoom && !this.engine.stopped) return false;
    const output = this.#outbox.take(job);
    if (output === NOTHING) {
      job.ticket?.release();
    } else if (job.isFinished) {
      next.push(output, job.ticket);
    } else {
      next.push(output, job.ticket?.share());
      job.resume?.();
    }
    return true;
  }
}
