import { monotonicClock, type Clock } from '../../core/clock';
import { kindOf } from '../../core/describe';
import { immediate, invalidOption } from '../../core/options';
import type { Pulse } from '../../pulse/pulse';
import type { FlowPlan, Key } from '../contracts/flow-plan';
import type { Invoker } from '../contracts/flow-source';
import type { Outcome } from '../contracts/transport';
import type { AttemptHost, Work } from '../delivery/attempt';
import type { LaneState } from '../delivery/lane';
import { FlowRunner } from '../execution/flow-runner';
import { judgeFailure, wholeFlowPauseMs } from '../execution/judge-failure';
import type { Activity } from '../queues/activity';
import type { BacklogWatch } from '../reporting/backlog-watch';
import { FailureWatch } from '../reporting/failure-watch';
import type { Ledger } from '../reporting/ledger';
import type { Monitor } from '../reporting/monitor';
import type { Contexts } from '../delivery/async-context';
import type { PolicySource, StartPolicy } from './policies';
import { StartGate } from './start-gate';

/** The parts of its bus that every lane uses. */
export interface LaneParts {
  readonly host: AttemptHost;
  readonly contexts: Contexts;
  readonly activity: Activity;
  readonly ledger: Ledger;
  readonly monitor: Monitor;
  readonly backlogs: BacklogWatch;
  readonly policies: PolicySource;
  /** The transport's own clock, if it has one. The gates of durable flows follow it. */
  readonly transportClock?: Clock;
}

/** One flow's consumer. A subclass says where its pulses wait. */
export abstract class Lane<W extends Work = Work> implements LaneState {
  readonly runner: FlowRunner<W>;
  /** There only if the flow has a start policy, or once a `RetryLater` has held back all of it. */
  gate: StartGate | undefined;
  readonly failures: FailureWatch;
  paused = false;
  protected readonly activity: Activity;
  protected readonly ledger: Ledger;
  readonly #clock: Clock;
  #resumedAt = -Infinity;

  constructor(
    readonly plan: FlowPlan,
    invoker: Invoker,
    { host, monitor, policies, activity, ledger, transportClock }: LaneParts,
  ) {
    this.#clock = (plan.durable ? transportClock : undefined) ?? monotonicClock;
    const startPolicies = policies.startPolicies(plan, this.#clock);
    this.runner = new FlowRunner<W>(plan, host, { invoker, monitor }, this);
    this.gate = startPolicies[0] && this.#makeGate(startPolicies);
    this.failures = new FailureWatch(this.runner);
    this.activity = activity;
    this.ledger = ledger;
  }

  abstract readonly queued: number;
  abstract readonly oldestWaitingMs: number;
  /** How many of its pieces of work a drain does not wait for. */
  abstract readonly parked: number;

  get running(): number {
    return countPulses(this.runner.running.map(({ work }) => work));
  }

  /** Whether it is paused in this process, or in all. */
  get isPaused(): boolean {
    return this.paused;
  }

  get heldAt(): number {
    return this.isPaused ? Infinity : Math.max(this.#resumedAt, this.gate?.heldAt ?? -Infinity);
  }

  /** Whether its last attempt failed, or it is known to have a pulse that waits for a retry. */
  get isFailing(): boolean {
    return this.failures.isFailing;
  }

  setPaused(paused: boolean): void {
    if (this.paused && !paused) this.#resumedAt = performance.now();
    this.paused = paused;
    this.wake();
  }

  /** Has it look again at whether it may begin attempts. */
  abstract wake(): void;
  /** The pieces of work in hand that a drain waits for. */
  abstract unparkedWork(): Work[];
  abstract onAttemptEnd(work: W, failed: boolean, result: unknown): void;
  /** Ends all that it holds, for good. */
  abstract shutDown(error: unknown): void;

  /** For a flow that has a `key`. Throws if that does, or gives no key. */
  keyOf(pulse: Pulse): Key {
    return this.#checkedKey('key', this.plan.key!(pulse));
  }

  /** As `keyOf`, for a flow that has a `rateLimit.key`. */
  rateKeyOf(pulse: Pulse): Key {
    return this.#checkedKey('rateLimit.key', this.plan.rateKey!(pulse));
  }

  /**
   * Gives the outcome of each pulse of `work`, whose attempt threw. It reports the retries, and
   * holds back the whole flow if a `RetryLater` asks for that.
   */
  protected judge(work: W, failure: unknown): Outcome[] {
    const { ledger, plan, failures } = this;
    const attempt = work.attempt!;
    const pulses = work.members ?? [work];
    const outcomes = judgeFailure(plan.retry, pulses, failure, (error) =>
      ledger.badRetryDelay(attempt, error),
    );
    outcomes.forEach((outcome, index) => {
      if (outcome.kind === 'retry') failures.note(pulses[index]!, outcome.error, outcome.delayMs);
      if (outcome.kind === 'dead-letter') failures.note(pulses[index]!, outcome.error, 0);
    });
    const retry = outcomes.find((outcome) => outcome.kind === 'retry');
    if (retry) {
      const retried = pulses.filter((_, index) => outcomes[index]!.kind === 'retry');
      this.runner.retried += retried.length;
      ledger.retrying(attempt, retried, retry.error, retry.delayMs);
    }
    const postponed = outcomes.find((outcome) => outcome.kind === 'postponed');
    if (postponed) {
      ledger.postponed(attempt, postponed.delayMs);
      this.#holdBack(wholeFlowPauseMs(failure));
    }
    return outcomes;
  }

  #checkedKey(option: string, key: unknown): Key {
    if (typeof key === 'string' || typeof key === 'number') return key;
    immediate(option, key);
    const problem = `"${option}" must give a string or a number, but gave ${kindOf(key)}.`;
    throw invalidOption(`Flow ${this.plan.name}`, problem);
  }

  #makeGate(policies: readonly StartPolicy[]): StartGate {
    return new StartGate(this.plan.name, policies, this.#clock, () => this.wake());
  }

  #holdBack(ms: number): void {
    if (ms === 0) return;
    (this.gate ??= this.#makeGate([])).closeFor(ms);
    this.wake();
  }
}

export function countPulses(work: readonly Work[]): number {
  return work.reduce((count, { members }) => count + (members?.length ?? 1), 0);
}
