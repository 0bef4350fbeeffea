import type { Clock } from '../../core/clock';
import type { LevelledLog } from '../../core/log/safe-log';
import { deferred, RESOLVED, type Deferred } from '../../core/promises';
import { nextTurn, sliceIsSpent, timersAreFake } from '../../core/time-slice';
import type { Requests } from './requests';

const RETRY_MS = 250;
const QUIET_MS = 10_000;

/** Calls `callback` once the microtasks have run out, so that all the calls of a tick can share it. */
export function atEndOfTick(callback: () => void): void {
  // Fake timers hold back `nextTick` until the test moves them.
  if (timersAreFake()) void RESOLVED.then(callback);
  else process.nextTick(callback);
}

/** One pending timer, which keeps the earliest time that it is asked for. */
export class Alarm {
  #dueAt = Infinity;
  #cancel: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly ring: () => void,
  ) {}

  ringIn(delayMs: number): void {
    const dueAt = this.clock.now() + delayMs;
    if (dueAt >= this.#dueAt) return;
    this.clear();
    this.#dueAt = dueAt;
    this.#cancel = this.clock.setTimer(delayMs, () => {
      this.#dueAt = Infinity;
      this.ring();
    });
  }

  clear(): void {
    this.#cancel?.();
    this.#cancel = undefined;
    this.#dueAt = Infinity;
  }

  /** Clears it for good. */
  stop(): void {
    this.clear();
    this.#dueAt = -Infinity;
  }
}

/** A piece of background work. Its runs never overlap, and one that fails is tried again. */
export class Routine {
  /** Why its last run failed, if it did. */
  failure: Error | undefined;
  isRunning = false;
  #isStopped = false;
  readonly #alarm: Alarm;
  #loop: Promise<void> = RESOLVED;
  /** The run that begins as soon as the present one ends. */
  #next: Deferred<void> | undefined;

  /** @param work May give the time until its next run. */
  constructor(
    clock: Clock,
    private readonly work: () => Promise<number | void>,
    private readonly reports: { failed(error: unknown): Error; recovered(): void },
  ) {
    this.#alarm = new Alarm(clock, () => void this.run());
  }

  /** Resolves once a run that began after this call has succeeded, or the routine has stopped. */
  run(): Promise<void> {
    if (this.#isStopped) return RESOLVED;
    const { promise } = (this.#next ??= deferred());
    if (!this.isRunning) this.#loop = this.#runAll();
    return promise;
  }

  /** As `run`, but it does not cut short the pause after a failure. */
  wake(): void {
    if (!this.failure || this.isRunning) void this.run();
  }

  /** Has a run begin within `delayMs`. */
  runIn(delayMs: number): void {
    this.#alarm.ringIn(delayMs);
  }

  /** Resolves once the run that is under way has ended. */
  stop(): Promise<void> {
    this.#isStopped = true;
    this.#alarm.stop();
    this.#next?.resolve();
    return this.#loop;
  }

  async #runAll(): Promise<void> {
    this.isRunning = true;
    await new Promise<void>(atEndOfTick);
    while (this.#next && !this.#isStopped) {
      const { resolve } = this.#next;
      this.#next = undefined;
      this.#alarm.clear();
      try {
        this.runIn((await this.work()) ?? Infinity);
      } catch (error) {
        this.#fail(error, resolve);
        break;
      }
      const hadFailed = this.failure !== undefined;
      this.failure = undefined;
      if (hadFailed) this.reports.recovered();
      resolve();
      // A store that answers at once would otherwise keep the event loop to itself.
      if (this.#next && sliceIsSpent()) await nextTurn();
    }
    this.isRunning = false;
  }

  #fail(error: unknown, resolve: Deferred<void>['resolve']): void {
    if (this.#isStopped) return resolve();
    this.failure = this.reports.failed(error);
    resolve((this.#next ??= deferred()).promise);
    this.runIn(RETRY_MS);
  }
}

/** The background work of one session, and what is wrong with it. */
export class Routines {
  readonly #all: Routine[] = [];
  readonly #quietUntil = new Map<string, number>();
  #hasLoggedTrouble = false;

  constructor(
    private readonly requests: Requests,
    private readonly clock: Clock,
    private readonly log: LevelledLog,
  ) {}

  get problems(): string[] {
    // An outage fails them all, and one sentence says it.
    const failure = this.#all.find((routine) => routine.failure)?.failure;
    return failure ? [failure.message] : [];
  }

  get isRunning(): boolean {
    return this.#all.some(({ isRunning }) => isRunning);
  }

  /** `what` completes "Could not …". */
  add(what: string, work: () => Promise<number | void>): Routine {
    const routine = new Routine(this.clock, work, {
      failed: (error) => this.#failed(what, error),
      recovered: () => this.#recovered(),
    });
    this.#all.push(routine);
    return routine;
  }

  /** Logs each message, for each flow, at most once in a while: trouble comes in floods. */
  warn(fields: { flow?: string; [name: string]: unknown }, message: string): boolean {
    const [kind, now] = [`${message} ${fields.flow}`, this.clock.now()];
    if (now < (this.#quietUntil.get(kind) ?? -Infinity)) return false;
    this.#quietUntil.set(kind, now + QUIET_MS);
    this.log.warn(fields, message);
    return true;
  }

  stop(): void {
    for (const routine of this.#all) void routine.stop();
  }

  #failed(what: string, error: unknown): Error {
    const err = this.requests.failure(what, error);
    if (this.warn({ err }, 'The bus had trouble with its transport, and goes on trying'))
      this.#hasLoggedTrouble = true;
    return err;
  }

  #recovered(): void {
    if (!this.#hasLoggedTrouble || this.problems.length > 0) return;
    this.#hasLoggedTrouble = false;
    this.log.info({}, 'The transport works again');
  }
}
