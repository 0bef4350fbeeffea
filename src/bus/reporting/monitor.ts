import type { DeadLetter } from '../contracts/dead-letter';
import { busChannel } from '../contracts/events';
import { envelopesOf, type Attempt, type Work } from '../delivery/attempt';
import type { Envelope } from '../delivery/envelope';
import { Observers } from './observers';

const sends = busChannel('pulsebus:send');
const handles = busChannel('pulsebus:handle');
const retries = busChannel('pulsebus:retry');
const supersessions = busChannel('pulsebus:superseded');
const deadLetters = busChannel('pulsebus:dead-letter');

/** Tells observers and diagnostics channels what the bus does. While nobody listens, each call is a check or two. */
export class Monitor {
  readonly observers = new Observers();

  /** Whether an observer has use for the pulse. */
  accepted(envelope: Envelope, delayMs: number): boolean {
    return this.observers.accepted.length > 0 && this.#announceAccepted(envelope, delayMs);
  }

  /** Apart from `accepted`, since a subscriber may send, and the pulse must have its place by then. */
  sent(envelope: Envelope): void {
    if (sends.hasSubscribers) publishSend(envelope);
  }

  /** The time, if someone listens for durations. */
  clock(): number | undefined {
    return handles.hasSubscribers || this.observers.attemptEnded.length > 0
      ? performance.now()
      : undefined;
  }

  /** @param startedAt What `clock` gave when it began. */
  attemptEnded(attempt: Attempt, failed: boolean, result: unknown, startedAt?: number): void {
    if (startedAt !== undefined || this.observers.attemptEnded.length > 0)
      this.#announceEnd(attempt, failed, result, startedAt);
  }

  retrying(attempt: Attempt, retried: readonly Work[], error: unknown, delayMs: number): void {
    for (const observer of this.observers.all)
      observer.retrying?.(attempt, retried, error, delayMs);
    if (!retries.hasSubscribers) return;
    const flow = attempt.runner.name;
    for (const { envelope, attempts } of retried)
      retries.publish({ pulse: envelope.pulse, flow, attempt: attempts, error, delayMs });
  }

  deadLettered(letter: DeadLetter, envelope: Envelope | undefined): void {
    for (const observer of this.observers.all) observer.deadLettered?.(letter, envelope);
    if (deadLetters.hasSubscribers) deadLetters.publish(letter);
  }

  superseded({ pulse }: Envelope, flow: string): void {
    if (supersessions.hasSubscribers) supersessions.publish({ pulse, flow });
  }

  announce(event: 'started' | 'shutdownBegun' | 'stopping' | 'stopped'): void {
    for (const observer of this.observers.all) observer[event]?.();
  }

  #announceAccepted(envelope: Envelope, delayMs: number): boolean {
    let isWanted = false;
    for (const observer of this.observers.accepted)
      if (observer.accepted(envelope, delayMs) === true) isWanted = true;
    return isWanted;
  }

  #announceEnd(attempt: Attempt, failed: boolean, error: unknown, startedAt?: number): void {
    const durationMs = startedAt === undefined ? undefined : performance.now() - startedAt;
    for (const observer of this.observers.attemptEnded)
      observer.attemptEnded(attempt, failed, error, durationMs);
    if (durationMs === undefined || !handles.hasSubscribers) return;
    const { runner, work, attempt: number } = attempt;
    const outcome = { flow: runner.name, attempt: number, durationMs, failed };
    for (const { pulse, correlationId } of envelopesOf(work))
      handles.publish({ pulse, correlationId, ...outcome, ...(failed && { error }) });
  }
}

function publishSend({ pulse, correlationId, causationId, priority }: Envelope): void {
  sends.publish({ pulse, correlationId, causationId, priority });
}
