import type { Clock } from '../../core/clock';
import { busChannel } from '../contracts/events';
import type { Attempt, Work } from '../delivery/attempt';
import { errorsIn } from '../execution/judge-failure';
import type { AttemptResult, StartPolicy } from './policies';

const throttles = busChannel('pulsebus:throttle');

/** A lane's start policies taken together, with the timer that wakes the lane when they allow more. */
export class StartGate {
  /** When it last held the lane back, by `performance.now()`. */
  heldAt = -Infinity;
  /** The total of the waits that it has imposed. */
  #imposedMs = 0;
  /** Until when a `RetryLater` holds back the whole flow, by `clock`. */
  #closedUntil: number | undefined;
  #cancelTimer: (() => void) | undefined;

  constructor(
    private readonly flow: string,
    readonly policies: readonly StartPolicy[],
    private readonly clock: Clock,
    private readonly wake: () => void,
  ) {}

  get allowance(): number {
    if (this.#closedForMs() > 0) return 0;
    let least = Infinity;
    for (const policy of this.policies) least = Math.min(least, policy.allowance());
    return least;
  }

  /** How long no attempt can begin, whatever the running ones do. */
  get blockedForMs(): number {
    return Math.max(
      this.#closedForMs(),
      ...this.#blockers().map((policy) => policy.blockedForMs() ?? 0),
    );
  }

  /** The attempt that must end before another can begin. */
  get awaitedAttempt(): Attempt | undefined {
    return this.policies.find(({ awaited }) => awaited)?.awaited?.attempt;
  }

  /** How long it has held the lane back so far. */
  get heldMs(): number {
    return this.#imposedMs - Math.max(0, this.heldAt - performance.now());
  }

  /** Lets no attempt begin for `ms`, whatever the policies allow. */
  closeFor(ms: number): void {
    this.#closedUntil = this.clock.now() + Math.max(ms, this.#closedForMs());
  }

  /** For a lane that has work, and no allowance. */
  wakeWhenOpen(): void {
    const { blockedForMs } = this;
    const now = performance.now();
    this.#imposedMs += now + blockedForMs - Math.max(now, this.heldAt);
    this.heldAt = now + blockedForMs;
    if (this.#cancelTimer || this.awaitedAttempt) return;
    this.#cancelTimer = this.clock.setTimer(blockedForMs, () => {
      this.#cancelTimer = undefined;
      this.wake();
    });
    if (blockedForMs > 0) throttles.publish({ flow: this.flow, waitMs: blockedForMs });
  }

  /** For a lane that has no work left, so that no timer keeps the process alive. */
  rest(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
  }

  started(work: Work): void {
    for (const policy of this.policies) policy.started(work);
  }

  ended(work: Work, result: AttemptResult, error: unknown): void {
    const isPostponed = result === 'failed' && errorsIn(error).length === 0;
    for (const policy of this.policies)
      policy.ended?.(work, isPostponed ? 'interrupted' : result, error);
  }

  #closedForMs(): number {
    return this.#closedUntil === undefined ? 0 : Math.max(0, this.#closedUntil - this.clock.now());
  }

  #blockers(): StartPolicy[] {
    return this.policies.filter((policy) => policy.allowance() === 0);
  }
}
