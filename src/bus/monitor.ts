import { channel, type Channel } from 'node:diagnostics_channel';
import type { Pulse } from '../pulse/pulse';
import type { Attempt, Job } from './attempt';
import type { Bus } from './bus';
import type { Call } from './call';
import type { DeadLetter } from './dead-letter';
import type { Envelope } from './envelope';
import type { BusEvents } from './events';
import type { Invoker } from './ports';
import type { Runner } from './runner';

/** Follows sends and attempts from the inside. None of its methods may throw an error of its own. */
export interface Tracer {
  /** Must call `send` once, at once, and give what it gives. May set `call.envelope.trace`. */
  aroundSend<Result>(call: Call, send: () => Result): Result;
  /** Must call `invoke` once, at once, and give what it gives. */
  aroundAttempt(attempt: Attempt, invoke: () => unknown): unknown;
  /** Also for one that timed out or was cut short, and for one that began before the tracer came. */
  attemptEnded(attempt: Attempt, failed: boolean, result: unknown): void;
  retrying(runner: Runner, job: Job): void;
  deadLettered(letter: DeadLetter): void;
}

interface Events<Event> extends Channel {
  publish(event: Event): void;
}

const open = <Name extends keyof BusEvents>(name: Name): Events<BusEvents[Name]> => channel(name);
const sends = open('pulsebus:send');
const handles = open('pulsebus:handle');
const retries = open('pulsebus:retry');
const deadLetters = open('pulsebus:dead-letter');

/** Tells the world what the bus does. While nobody listens, each call is a check or two. */
export class Monitor {
  tracer: Tracer | undefined = undefined;

  constructor(private readonly bus: Bus) {}

  sent(envelope: Envelope): void {
    if (!sends.hasSubscribers) return;
    const { pulse, correlationId, causationId, priority } = envelope;
    sends.publish({ pulse, correlationId, causationId, priority });
  }

  invoke(invoker: Invoker, input: Pulse | Pulse[], attempt: Attempt): unknown {
    if (handles.hasSubscribers) attempt.startedAt = performance.now();
    if (!this.tracer) return invoker(input, attempt);
    return this.tracer.aroundAttempt(attempt, () => invoker(input, attempt));
  }

  attemptEnded(attempt: Attempt, failed: boolean, result: unknown): void {
    this.tracer?.attemptEnded(attempt, failed, result);
    if (attempt.startedAt === undefined) return;
    const durationMs = performance.now() - attempt.startedAt;
    const outcome = {
      flow: attempt.runner.name,
      attempt: attempt.attempt,
      durationMs,
      failed,
      ...(failed && { error: result }),
    };
    for (const { pulse, correlationId } of envelopesOf(attempt.job))
      handles.publish({ pulse, correlationId, ...outcome });
  }

  retrying(runner: Runner, job: Job, error: unknown, delayMs: number): void {
    this.tracer?.retrying(runner, job);
    const { name: flow } = runner;
    const { attempts: attempt } = job;
    if (this.bus.logger.isLevelEnabled('warn')) {
      this.bus.log.warn(
        { ...job.attempt!.describe(), attempt, delayMs, err: error },
        'The flow failed, and will try again',
      );
    }
    if (!retries.hasSubscribers) return;
    for (const { pulse } of envelopesOf(job))
      retries.publish({ pulse, flow, attempt, error, delayMs });
  }

  deadLettered(letter: DeadLetter): void {
    this.tracer?.deadLettered(letter);
    if (deadLetters.hasSubscribers) deadLetters.publish(letter);
  }
}

export function envelopesOf(job: Job): Envelope[] {
  return (job.members ?? [job]).map(({ envelope }) => envelope);
}
