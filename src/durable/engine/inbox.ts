import {
  AttemptInterrupted,
  type DurableFlow,
  type InTransaction,
} from '../../bus/contracts/transport';
import { onAbort } from '../../core/abort';
import { Waiters } from '../../core/collections/waiters';
import { noop } from '../../core/promises';
import { conflictsOf, writeFailure } from '../format/stored-failure';
import type { Claim, StoredFailure } from '../store/rows';
import { TransactionTrouble } from '../store/transactions';
import type { Attempted } from './flow-driver';
import type { EngineParts } from './parts';
import { Alarm } from './routines';

const FIRST_REST_MS = 100;
const MAX_REST_MS = 5000;
/** After this many, a pulse that never gets through is a dead letter. */
const MAX_CONFLICTS = 50;
const MAX_CONFLICT_PAUSE_MS = 2000;
/** A few conflicts are the ordinary price of a strict isolation level. */
const NOTABLE_CONFLICTS = 5;
/** Trouble stays in `health()` this long, unless an attempt commits. Others may have drained the queue. */
const TROUBLE_SHOWN_MS = 3 * MAX_REST_MS;

/** What became of an attempt's transaction, unless the flow itself failed. */
export type InboxResult =
  | { readonly kind: 'committed' }
  | { readonly kind: TransactionTrouble['kind']; readonly error: Error };

/** Keeps the transactional attempts of all flows within what the store can run at once. */
export class TransactionSlots {
  #running = 0;
  readonly #waiting = new Waiters();

  constructor(private readonly limit: () => number) {}

  async enter(): Promise<void> {
    if (this.#running < this.limit()) this.#running++;
    else await this.#waiting.wait();
  }

  leave(): void {
    if (this.#waiting.size > 0) this.#waiting.shift()!.resolve();
    else this.#running--;
  }
}

/** Runs the attempts of one transactional flow, each in a transaction that also ends its claims. */
export class Inbox {
  /** Rests in a row, with no commit between them. */
  #rests = 0;
  #restsUntil = 0;
  #trouble: { message: string; at: number } | undefined;

  constructor(
    private readonly parts: EngineParts,
    private readonly flow: DurableFlow,
    private readonly rest: (ms: number) => void,
  ) {}

  get problem(): string | undefined {
    const { message, at = -Infinity } = this.#trouble ?? {};
    return this.parts.upkeepClock.now() - at < TROUBLE_SHOWN_MS ? message : undefined;
  }

  /** For one attempt. `result` is set before `around` settles. */
  prepare(
    claims: readonly Claim[],
    areHeld: () => boolean,
  ): { around: InTransaction; result?: InboxResult } {
    const attempt: ReturnType<Inbox['prepare']> = {
      around: async (work, signal, committing) => {
        // The process may have frozen while the transaction opened, and another have run the pulse.
        const ifHeld = (transaction: unknown): unknown => {
          if (!areHeld()) throw new TransactionTrouble('lost');
          return work(transaction);
        };
        try {
          const value = await this.#run(claims, ifHeld, signal, committing);
          attempt.result = { kind: 'committed' };
          this.#rests = 0;
          this.#trouble = undefined;
          return value;
        } catch (error) {
          // An attempt that was cut short has its outcome already, whatever became of its connection.
          if (!(error instanceof TransactionTrouble) || signal.aborted) throw error;
          attempt.result = this.#noteTrouble(error);
          throw new AttemptInterrupted();
        }
      },
    };
    return attempt;
  }

  /** Has the attempt write what its driver adds, as the last thing in its transaction. */
  withConsequences(around: InTransaction, course: Attempted): InTransaction {
    return (work, signal, committing) => {
      const whole = async (transaction: unknown): Promise<unknown> => {
        const value = await work(transaction);
        signal.throwIfAborted();
        const { effects = {}, ended = noop } = course.handled();
        await this.parts.store.transactions!.write(effects, transaction, ended).catch((error) => {
          ended(false);
          throw error;
        });
        return value;
      };
      return around(whole, signal, committing);
    };
  }

  /** When to try again after a conflict, or nothing if the pulse has had too many. */
  afterConflict(claim: Claim, error: Error): { delayMs: number; failure: StoredFailure } | void {
    const conflicts = conflictsOf(claim.failure) + 1;
    if (conflicts >= NOTABLE_CONFLICTS) this.#show(error);
    if (conflicts > MAX_CONFLICTS) return;
    // Those that conflicted with each other must not come back together.
    const delayMs = Math.ceil(Math.random() * Math.min(5 * 2 ** conflicts, MAX_CONFLICT_PAUSE_MS));
    const { attempts, failure: previous } = claim;
    return { delayMs, failure: writeFailure(error, { attempts, previous, conflicts }) };
  }

  /** Opening and ending the transaction are the store's work, so each has a deadline. */
  #run(
    claims: readonly Claim[],
    ...[work, outer, committing]: Parameters<InTransaction>
  ): Promise<unknown> {
    const { requests, store, upkeepClock } = this.parts;
    const controller = new AbortController();
    const unsubscribe = onAbort(outer, (reason) => controller.abort(reason));
    let hasOpened = false;
    let deadline: Alarm;
    return new Promise((resolve, reject) => {
      deadline = new Alarm(upkeepClock, () => {
        const cause = requests.timeout({}, requests.backgroundTimeoutMs);
        reject(new TransactionTrouble(hasOpened ? 'broken' : 'unopened', cause));
        controller.abort(cause);
      });
      const timed = async (transaction: unknown): Promise<unknown> => {
        controller.signal.throwIfAborted();
        hasOpened = true;
        deadline.clear();
        try {
          return await work(transaction);
        } finally {
          if (!controller.signal.aborted) deadline.ringIn(requests.backgroundTimeoutMs);
        }
      };
      deadline.ringIn(requests.backgroundTimeoutMs);
      onAbort(controller.signal, () => deadline.stop());
      const attempt = { claims, signal: controller.signal, work: timed, committing };
      store.transactions!.run(attempt).then(resolve, reject);
    }).finally(() => {
      deadline.stop();
      unsubscribe();
    });
  }

  #noteTrouble({ kind, cause, message }: TransactionTrouble): InboxResult {
    const { requests, routines, upkeepClock } = this.parts;
    const flow = this.flow.name;
    const error = requests.failure(
      `run flow ${flow} in a transaction`,
      cause ?? new Error(message),
    );
    if (kind === 'lost') return { kind, error };
    const line = 'A transaction did not commit, through no fault of its flow. It is tried again';
    routines.warn({ flow, err: error }, line);
    if (kind === 'conflict') return { kind, error };
    this.#show(error);
    // The attempts that were running together fail together, and count as one.
    if (upkeepClock.now() >= this.#restsUntil) {
      const restMs = Math.min(FIRST_REST_MS * 2 ** this.#rests++, MAX_REST_MS);
      this.#restsUntil = upkeepClock.now() + restMs;
    }
    this.rest(this.#restsUntil - upkeepClock.now());
    return { kind, error };
  }

  #show({ message }: Error): void {
    this.#trouble = { message, at: this.parts.upkeepClock.now() };
  }
}
