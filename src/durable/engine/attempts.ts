import type {
  IncomingMessage,
  InTransaction,
  Outcome,
  TransportMessage,
} from '../../bus/contracts/transport';
import { PulseBusError } from '../../core/errors';
import { versionOf } from '../../pulse/definition';
import { nameOf, typeOf, type Pulse } from '../../pulse/pulse';
import { writeFailure } from '../format/stored-failure';
import type { NextState } from '../store/claims';
import type { Progress } from '../store/rows';
import type { Fleet } from './fleet/fleet';
import type { Attempted, Consequences, FlowDriver } from './flow-driver';
import type { FlowQueue } from './flow-queue';
import { Inbox, type InboxResult, type TransactionSlots } from './inbox';
import type { Held, Leases } from './leases';
import type { EngineParts } from './parts';
import type { Settler } from './settler';
import { Throttle } from './throttle';

/** How long a pulse is left alone when it cannot be known who should run it. */
const LEAVE_MS = 1000;
const HANDLED: NextState = { state: 'handled' };
const IN_PLACE: NextState = { state: 'waiting' };

export interface AttemptParts extends EngineParts {
  readonly leases: Leases;
  readonly settler: Settler;
  readonly fleet: Fleet;
  readonly transactionSlots: TransactionSlots;
  readonly sharesRateLimits: boolean;
  /** For a claim that the attempt's own transaction has ended. */
  readonly onCommitted: (held: Held) => void;
}

/** A claim whose pulse can be run. */
interface Runnable extends IncomingMessage {
  readonly held: Held;
  /** There if the flow has a driver. */
  readonly course?: Attempted;
}

/** Has the bus attempt one flow's claims, and decides what each row becomes. */
export class Attempts {
  readonly inbox: Inbox | undefined;
  readonly #throttle: Throttle | undefined;

  /** @param rest Keeps the flow from beginning anything for that many milliseconds. */
  constructor(
    private readonly parts: AttemptParts,
    private readonly queue: FlowQueue,
    private readonly rest: (ms: number) => void,
  ) {
    const { plan } = queue.flow;
    // The released code kept the limit of a batch flow to each process, on Redis too.
    const sharesByDefault = parts.sharesRateLimits && !plan.batch;
    const isShared = plan.rateLimit && (plan.rateLimit.shared ?? sharesByDefault);
    if (isShared || plan.rateKey)
      this.#throttle = new Throttle(parts, queue, isShared ? parts.fleet : undefined);
    if (plan.transactional) this.inbox = new Inbox(parts, queue.flow, rest);
  }

  /** Never rejects. @param mayBegin Is asked after each wait, since the flow may have been paused. */
  async run(batch: readonly Held[], mayBegin: () => boolean): Promise<void> {
    let runnable: Runnable[] = [];
    for (const held of batch) {
      const found = this.#screen(held);
      if (found instanceof Promise) await found;
      else if (found) runnable.push(found);
    }
    if (this.#throttle && runnable.length > 0) runnable = await this.#admit(runnable);
    const { driver } = this.queue;
    if (driver && runnable.length > 0) runnable = await this.#prepare(driver, runnable[0]!);
    if (runnable.length === 0) return;
    if (this.inbox) await this.parts.transactionSlots.enter();
    if (mayBegin() && this.#areHeld(runnable)) await this.#attempt(runnable);
    else for (const { held } of runnable) this.giveBack(held);
    if (this.inbox) this.parts.transactionSlots.leave();
  }

  giveBack(held: Held): void {
    this.#settle(held, IN_PLACE);
  }

  stop(): void {
    this.#throttle?.stop();
  }

  /** Gives the message to attempt, or else ends the claim: it is unreadable, not for this flow, or redelivered too often. */
  #screen(held: Held): Runnable | Promise<void> | void {
    const { flow } = this.queue;
    const { text, attempts, postponed, redeliveries } = held.claim;
    const reading = this.parts.format.read(text);
    const { pulse, message } = reading;
    if (!reading.message) {
      const { error, lacks } = reading;
      return lacks
        ? this.#leaveOrKill(held, reading, lacks, error)
        : this.#kill(held, reading, error);
    }
    if (!this.queue.driver?.owns(pulse) && !flow.handles(pulse)) {
      const lacks = { type: nameOf(typeOf(pulse)), version: versionOf(typeOf(pulse)) };
      return this.#leaveOrKill(held, reading, lacks, notHandled(flow.name, lacks.type));
    }
    const { maxRedeliveries } = this.parts.settings;
    if (redeliveries <= maxRedeliveries)
      return { held, message: message!, attempt: attempts + 1, postponed };
    this.#kill(held, reading, redeliveredTooOften(flow.name, redeliveries, maxRedeliveries));
  }

  /** Leaves a pulse that this process cannot run to one that can. With none, it is a dead letter. */
  async #leaveOrKill(
    held: Held,
    reading: Subject,
    lacks: { type: string; version: number },
    error: unknown,
  ): Promise<void> {
    const isLeft = (): boolean =>
      this.queue.skip.some((one) => one.type === lacks.type && one.fromVersion <= lacks.version);
    // If the store gave it though it was asked not to, giving it back in place would spin.
    const isKnown = isLeft();
    const isSure = !isKnown && (await this.parts.fleet.lookAgain());
    if (!isSure) this.#settle(held, { state: 'waiting', delayMs: LEAVE_MS });
    else if (isLeft()) this.giveBack(held);
    else this.#kill(held, reading, error);
  }

  /** Gives those that the rate limit lets begin now, and puts off the rest. */
  async #admit(all: readonly Runnable[]): Promise<Runnable[]> {
    const { flow } = this.queue;
    if (!flow.plan.rateKey) {
      const waitMs = await this.#throttle!.admit('');
      if (waitMs === 0) return [...all];
      for (const { held } of all) this.giveBack(held);
      this.rest(waitMs);
      return [];
    }
    const admit = async (one: Runnable): Promise<Runnable[]> => {
      const { held, message } = one;
      try {
        const key = flow.rateKeyOf(message.pulse);
        const delayMs = await this.#throttle!.admit(key, held);
        if (delayMs === 0) return [one];
        this.#settle(held, { state: 'waiting', delayMs }, { isThrottled: true });
      } catch (error) {
        this.#kill(held, { pulse: message.pulse, message }, error);
      }
      return [];
    };
    return (await Promise.all(all.map(admit))).flat();
  }

  /** Gives the claim if the driver wants it attempted, and otherwise ends it. */
  async #prepare(driver: FlowDriver, one: Runnable): Promise<Runnable[]> {
    const { held, message } = one;
    const course = await driver.prepare(message, held.claim);
    if (course.kind === 'attempt') return [{ ...one, course }];
    if (course.kind === 'settle') this.#settle(held, course.next, course.progress, false, course);
    else this.#kill(held, { pulse: message.pulse, message, isRefused: true }, course.error);
    return [];
  }

  #areHeld(runnable: readonly Runnable[]): boolean {
    const now = this.parts.upkeepClock.now();
    return runnable.every(({ held }) => this.parts.leases.isSure(held, now));
  }

  async #attempt(runnable: readonly Runnable[]): Promise<void> {
    const { flow } = this.queue;
    const first = runnable[0]!;
    // A batch goes on, for the sake of its other pulses.
    if (runnable.length === 1) first.held.onCancel = () => flow.cancel(first, cancelled());
    const inTransaction = this.inbox?.prepare(
      runnable.map(({ held }) => held.claim),
      () => this.#areHeld(runnable),
    );
    const { course } = first;
    let around: InTransaction | undefined = inTransaction?.around;
    if (around && course) around = this.inbox!.withConsequences(around, course);
    const outcomes = await flow.attempt(runnable, around);
    first.held.onCancel = undefined;
    if (outcomes[0]!.kind !== 'handled') course?.failed();
    for (const [index, one] of runnable.entries()) {
      const result = inTransaction?.result;
      if (result?.kind === 'committed') this.parts.onCommitted(one.held);
      else if (result) this.#recordTrouble(one, result);
      else this.#record(one, outcomes[index]!);
    }
  }

  #record({ held, message, course, attempt: attempts }: Runnable, outcome: Outcome): void {
    if (outcome.kind === 'handled')
      return this.#settle(held, HANDLED, undefined, true, course?.handled());
    if (outcome.kind === 'interrupted') return this.giveBack(held);
    if (outcome.kind === 'dead-letter')
      return this.#kill(held, { pulse: message.pulse, message }, outcome.error, attempts);
    const delayMs = Math.ceil(outcome.delayMs);
    if (outcome.kind === 'postponed') {
      const progress = { postponed: held.claim.postponed + 1, isThrottled: false };
      return this.#settle(held, { state: 'delayed', delayMs }, progress);
    }
    const progress = this.#failed(held, outcome.error, attempts);
    this.#settle(held, { state: 'retrying', delayMs }, progress, true);
  }

  /** The database's trouble is not the flow's failure, so it uses no attempt. */
  #recordTrouble({ held, message }: Runnable, trouble: Trouble): void {
    const { claim } = held;
    if (trouble.kind === 'unopened' || trouble.kind === 'lost') return this.giveBack(held);
    // A pulse may itself be what breaks the connection, so that counts as a redelivery.
    if (trouble.kind === 'broken')
      return this.#settle(held, IN_PLACE, { redeliveries: claim.redeliveries + 1 });
    const retry = this.inbox!.afterConflict(claim, trouble.error);
    if (!retry) return this.#kill(held, { pulse: message.pulse, message }, trouble.error);
    this.#settle(held, { state: 'retrying', delayMs: retry.delayMs }, { failure: retry.failure });
  }

  /** The bus hears of a dead letter only once the store has it, so that what it reports is true. */
  #kill(
    held: Held,
    { pulse, message, isRefused }: Subject,
    error: unknown,
    attempts = held.claim.attempts,
  ): void {
    const { flow, driver } = this.queue;
    const letter = { pulse, flow: flow.name, reason: 'failed' as const, error, attempts };
    const { key, effects, ended: tellDriver } = (!isRefused && driver?.dying(pulse)) || {};
    const ended = (isWritten: boolean): void => {
      tellDriver?.(isWritten);
      if (isWritten) flow.reportDeadLetter(letter, message);
    };
    const next: NextState = { state: 'dead', holdsKey: key !== undefined };
    this.#settle(held, next, this.#failed(held, error, attempts, key), true, { effects, ended });
  }

  #failed({ claim }: Held, error: unknown, attempts: number, key?: string): Partial<Progress> {
    const time = Math.round(this.parts.fleet.now());
    const failure = writeFailure(error, { attempts, time, previous: claim.failure, key });
    return { attempts, failure, isThrottled: false };
  }

  #settle(
    held: Held,
    next: NextState,
    changes?: Partial<Progress>,
    isResult = false,
    consequences?: Consequences,
  ): void {
    const { claim } = held;
    const progress = changes ? { ...claim, ...changes } : claim;
    // A transactional attempt that has lost its claim was rolled back for that, and says nothing of its flow.
    // A driven one may have worked on what has changed since.
    const evenIfLate = isResult && !this.inbox && !this.queue.driver;
    this.parts.settler.add({ held, claim, next, progress, evenIfLate, consequences });
  }
}

type Trouble = Exclude<InboxResult, { kind: 'committed' }>;

/** What a dead letter is about. There is no message if the pulse could not be read. */
interface Subject {
  readonly pulse: Pulse;
  readonly message?: TransportMessage | undefined;
  /** Whether the flow's driver has itself asked for the dead letter. */
  readonly isRefused?: boolean;
}

function cancelled(): PulseBusError {
  return new PulseBusError('CANCELLED', 'The pulse was cancelled.');
}

function notHandled(flow: string, type: string): PulseBusError {
  return new PulseBusError(
    'UNKNOWN_PULSE_TYPE',
    `Flow ${flow} does not handle ${type} in this process. Deploy the flow that does, then replay it.`,
  );
}

function redeliveredTooOften(flow: string, redeliveries: number, max: number): PulseBusError {
  return new PulseBusError(
    'TOO_MANY_REDELIVERIES',
    `The process that held the pulse died or went silent ${redeliveries} times, more than maxRedeliveries (${max}). Check whether the pulse crashes or blocks flow ${flow}, then replay it.`,
  );
}
