import type { Clock } from '../../core/clock';
import { PulseBusError } from '../../core/errors';
import type { Call } from '../store/call';
import type { Fault, Store } from '../store/store';

/** How long a call that nobody waits for may take, at the least. */
const BACKGROUND_TIMEOUT_MS = 15_000;
/** The longest pause between two tries, by what failed the first. */
const PAUSES_MS = { away: 100, conflict: 20 };

/** `isRepeat` says that an earlier try may have taken effect, though its answer was lost. */
export type Work<T> = (call: Call, isRepeat: boolean) => Promise<T>;

/** Makes a call in the way that suits its caller: as a request, or in the background. */
export type Ask = <T>(work: Work<T>) => Promise<T>;

/** An error of the engine's own, which no store could explain. */
export class Unanswered extends Error {
  constructor(
    message: string,
    readonly code: unknown = 'ETIMEDOUT',
  ) {
    super(message);
  }
}

/** One call with its deadline, over all its tries. */
class TimedCall implements Call {
  isAbandoned = false;
  onAbandon: (() => void) | undefined;
  obstacle: string | undefined;
  /** Why the last try failed. */
  cause: (Error & { code?: unknown }) | undefined;
  cancelTimer!: () => void;
  cancelPause: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    readonly timeoutMs: number,
    readonly giveUp: (error?: Error) => void,
  ) {
    this.#startTimer();
  }

  extend(): void {
    if (this.isAbandoned) return;
    this.cancelTimer();
    this.#startTimer();
  }

  #startTimer(): void {
    const { clock, timeoutMs } = this;
    const dueAt = clock.now() + timeoutMs;
    // A late timer means that this process was busy, and has had no chance to read the answer.
    this.cancelTimer = clock.setTimer(timeoutMs, () => {
      const lateMs = Math.max(clock.now() - dueAt, 1);
      this.cancelTimer = clock.setTimer(Math.min(lateMs, timeoutMs), () => this.giveUp());
    });
  }
}

/** Makes every call to the store: each has a deadline, and is tried again while that may help. */
export class Requests {
  isClosed = false;
  readonly backgroundTimeoutMs: number;
  readonly #open = new Set<TimedCall>();

  constructor(
    private readonly store: Store,
    private readonly clock: Clock,
    private readonly sendTimeoutMs: number,
  ) {
    this.backgroundTimeoutMs = Math.max(sendTimeoutMs, BACKGROUND_TIMEOUT_MS);
  }

  /** For a caller, who waits out an outage for `sendTimeoutMs`. `what` completes "Could not …". */
  request<T>(what: string, work: Work<T>, timeoutMs = this.sendTimeoutMs): Promise<T> {
    return this.run(work, timeoutMs, ['away', 'conflict']).catch((error: unknown) => {
      throw this.failure(what, error);
    });
  }

  /** As `request`, for work that must not be repeated. It begins before this returns. */
  requestOnce<T>(what: string, work: Work<T>): Promise<T> {
    return this.run(work, this.sendTimeoutMs, []).catch((error: unknown) => {
      throw this.failure(what, error);
    });
  }

  /** For a routine, which reports an outage at once and tries again by itself. */
  background<T>(work: Work<T>, timeoutMs = this.backgroundTimeoutMs): Promise<T> {
    return this.run(work, timeoutMs, ['conflict']);
  }

  /** Rejects with the bare error, which must go through `failure` to be shown. */
  run<T>(work: Work<T>, timeoutMs: number, outlasts: readonly Fault['kind'][]): Promise<T> {
    return new Promise((resolve, reject) => {
      const end = (): boolean => {
        call.cancelTimer();
        call.cancelPause?.();
        return this.#open.delete(call);
      };
      const call: TimedCall = new TimedCall(this.clock, timeoutMs, (error) => {
        if (!end()) return;
        call.isAbandoned = true;
        reject(error ?? this.timeout(call, timeoutMs));
        call.onAbandon?.();
      });
      const failed = (error: unknown, tries: number): void => {
        if (call.isAbandoned) return;
        const { kind, cause } = this.faultOf(error);
        if (kind === 'refused' || !outlasts.includes(kind)) return void (end(), reject(error));
        call.cause = cause;
        call.onAbandon = undefined;
        const pauseMs = Math.min(2 ** tries, PAUSES_MS[kind]);
        call.cancelPause = this.clock.setTimer(pauseMs, () => attempt(tries + 1));
      };
      const attempt = (tries: number): void => {
        try {
          work(call, tries > 0).then(
            (value) => (end(), resolve(value)),
            (error) => failed(error, tries),
          );
        } catch (error) {
          failed(error, tries);
        }
      };
      this.#open.add(call);
      if (this.isClosed) this.close();
      else attempt(0);
    });
  }

  /** The error of a call that ran out of time. */
  timeout({ cause, obstacle }: Partial<TimedCall> = {}, timeoutMs = this.sendTimeoutMs): Error {
    const limit =
      timeoutMs <= this.sendTimeoutMs
        ? `${this.sendTimeoutMs} ms (sendTimeoutMs)`
        : `${timeoutMs} ms`;
    const reason = obstacle ?? cause?.message;
    const message = `${reason ? `${reason}, and ` : ''}timed out with no answer in ${limit}`;
    return new Unanswered(message, cause?.code);
  }

  faultOf(error: unknown): Fault {
    if (error instanceof PulseBusError) return { kind: 'refused', cause: error };
    return error instanceof Unanswered ? { kind: 'away', cause: error } : this.store.faultOf(error);
  }

  failure(what: string, error: unknown): PulseBusError {
    if (error instanceof PulseBusError) return error;
    const { cause, advice } = this.faultOf(error);
    const message = `Could not ${what}, with ${this.store.description}: ${cause.message}`;
    const sentences = advice ? `${message.replace(/\.$/, '')}. ${advice}` : message;
    return new PulseBusError('TRANSPORT_FAILED', sentences, { cause });
  }

  /** Gives up every call, now and from now on. */
  close(): void {
    this.isClosed = true;
    for (const call of this.#open) call.giveUp(new Unanswered('the bus has stopped', 'ECANCELED'));
  }
}
