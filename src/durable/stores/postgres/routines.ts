import type { Logger } from 'pino';
import { MAX_DELAY_MS } from '../../../core/options';
import { deferred, type Deferred } from '../../../core/promises';
import type { Database } from './database';

const RETRY_MS = 250;
const QUIET_MS = 10_000;

/** A piece of background work. Its runs never overlap, and one that fails is tried again. */
export class Routine {
  /** Why its last run failed, if it did. */
  failure: Error | undefined;
  #timer: NodeJS.Timeout | undefined;
  #dueAt = Infinity;
  #isRunning = false;
  #isStopped = false;
  /** The run that begins as soon as the present one ends. */
  #next: Deferred<void> | undefined;

  /** @param work May give the time until its next run. */
  constructor(
    private readonly work: () => Promise<number | void>,
    private readonly report: (error: unknown) => Error,
  ) {}

  /** Resolves once a run that began after this call has succeeded, or the routine has stopped. */
  run(): Promise<void> {
    const { promise } = (this.#next ??= deferred());
    if (this.#isStopped) this.#next.resolve();
    else if (!this.#isRunning) void this.#loop();
    return promise;
  }

  /** As `run`, but it does not cut short the pause after a failure. */
  wake(): void {
    if (!this.failure) void this.run();
  }

  /** Has a run begin within `delayMs`. */
  runIn(delayMs: number): void {
    const dueAt = performance.now() + delayMs;
    if (this.#isStopped || dueAt >= this.#dueAt) return;
    clearTimeout(this.#timer);
    this.#dueAt = dueAt;
    const run = (): void => {
      this.#dueAt = Infinity;
      void this.run();
    };
    this.#timer = setTimeout(run, Math.min(Math.ceil(delayMs), MAX_DELAY_MS));
  }

  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#timer);
    this.#next?.resolve();
  }

  async #loop(): Promise<void> {
    this.#isRunning = true;
    // The calls of one tick share a run.
    await new Promise((resolve) => process.nextTick(resolve));
    while (this.#next && !this.#isStopped) {
      const { resolve } = this.#next;
      this.#next = undefined;
      clearTimeout(this.#timer);
      this.#dueAt = Infinity;
      try {
        this.runIn((await this.work()) ?? Infinity);
        this.failure = undefined;
        resolve();
      } catch (error) {
        if (this.#isStopped) return resolve();
        this.failure = this.report(error);
        resolve((this.#next ??= deferred()).promise);
        this.runIn(RETRY_MS);
        break;
      }
    }
    this.#isRunning = false;
  }
}

/** The background work of one session, and what is wrong with it. */
export class Routines {
  readonly #all: Routine[] = [];
  #quietUntil = 0;

  constructor(
    private readonly database: Database,
    private readonly logger: Logger,
  ) {}

  get problems(): string[] {
    // An outage fails them all, and one sentence says it.
    const failure = this.#all.find((routine) => routine.failure)?.failure;
    return failure ? [failure.message] : [];
  }

  /** `what` completes "Could not …". */
  add(what: string, work: () => Promise<number | void>): Routine {
    const routine = new Routine(work, (error) => this.#report(what, error));
    this.#all.push(routine);
    return routine;
  }

  stop(): void {
    for (const routine of this.#all) routine.stop();
  }

  #report(what: string, error: unknown): Error {
    const err = this.database.failure(what, error);
    if (performance.now() < this.#quietUntil) return err;
    this.#quietUntil = performance.now() + QUIET_MS;
    this.logger.warn({ err }, 'The bus had trouble with PostgreSQL, and goes on trying');
    return err;
  }
}
