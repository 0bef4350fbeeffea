import { channel, type Channel } from 'node:diagnostics_channel';
import type { Attempt, Job } from '../delivery/attempt';
import type { Bus } from '../bus';
import type { Call } from '../delivery/send-call';
import type { DeadLetter } from '../contracts/dead-letter';
import type { Envelope } from '../delivery/envelope';
import type { BusEvents } from '../contracts/events';
import type { Runner } from '../execution/flow-runner';

/** Follows sends and attempts from the inside. None of its methods may throw an error of its own. */
export interface Tracer {
  /** Must call `send` once, at once, and give what it gives. May tie a `trace` to the envelope. */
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
    if (sends.hasSubscribers) publishSend(envelope);
  }

  /** The time, if someone listens for durations. */
  clock(): number | undefined {
    return handles.hasSubscribers ? performance.now() : undefined;
  }

  /** @param startedAt What `clock` gave when it began. */
  attemptEnded(
    attempt: Attempt,
    failed: boolean,
    result: unknown,
    startedAt: number | undefined,
  ): void {
    this.tracer?.attemptEnded(attempt, failed, result);
    if (startedAt !== undefined)
      publishOutcome(attempt, failed, result, performance.now() - startedAt);
  }

  retrying(runner: Runner, job: Job, error: unknown, delayMs: number): void {
    this.tracer?.retrying(runner, job);
    const { name: flow } = runner;
    const { attempt } = job.attempt!;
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

function publishSend({ pulse, correlationId, causationId, priority }: Envelope): void {
  sends.publish({ pulse, correlationId, causationId, priority });
}

function publishOutcome(
  { runner, job, attempt }: Attempt,
  failed: boolean,
  error: unknown,
  durationMs: number,
): void {
  const outcome = { flow: runner.name, attempt, durationMs, failed, ...(failed && { error }) };
  for (const { pulse, correlationId } of envelopesOf(job))
    handles.publish({ pulse, correlationId, ...outcome });
}

export function envelopesOf(job: Job): Envelope[] {
  return (job.members ?? [job]).map(({ envelope }) => envelope);
}
