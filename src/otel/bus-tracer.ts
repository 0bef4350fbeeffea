import * as otel from '@opentelemetry/api';
import { envelopesOf, type Attempt, type Work } from '../bus/delivery/attempt';
import type { SendCall } from '../bus/delivery/send-call';
import type { DeadLetter } from '../bus/contracts/dead-letter';
import type { Lifecycle } from '../bus/contracts/lifecycle';
import type { BusObserver } from '../bus/reporting/observers';
import { messageOf } from '../core/describe';
import { isThenable } from '../core/promises';
import {
  errorAttributes,
  flowAttributes,
  messageAttributes,
  processAttributes,
  sendAttributes,
  spanName,
} from './attributes';
import type { Meters } from './meters';
import { Origin } from './origin';

/** A send or an attempt under way. */
interface Operation {
  readonly span: otel.Span;
  /** The context in which `span` is active. */
  readonly context: otel.Context;
  /** Those that its metrics have. */
  readonly attributes: otel.Attributes;
  readonly startedAt: number;
}

type Failure = { readonly error: unknown } | undefined;

/** Holds the span of the attempt that a context descends from. */
const ATTEMPT_SPAN = otel.createContextKey('pulsebus.attempt');

/** Gives each send a producer span, and each attempt a consumer span below it. */
export class BusTracer implements BusObserver {
  readonly #attempts = new Map<Attempt, Operation>();

  constructor(
    private readonly lifecycle: Lifecycle,
    private readonly tracer: otel.Tracer,
    private readonly meters: Meters,
  ) {}

  aroundSend<Result>(call: SendCall, send: () => Result): Result {
    const operation = safely(() => this.#beginSend(call));
    if (!operation) return send();
    let result: Result;
    try {
      result = otel.context.with(operation.context, send);
    } catch (error) {
      this.#endSend(operation, { error });
      throw error;
    }
    if (isThenable(result)) return this.#endSendAfter(operation, result as never) as Result;
    this.#endSend(operation, result === false ? { error: this.#refusal() } : undefined);
    return result;
  }

  aroundAttempt(attempt: Attempt, invoke: () => unknown): unknown {
    const operation = safely(() => this.#beginAttempt(attempt));
    if (!operation) return invoke();
    this.#attempts.set(attempt, operation);
    return otel.context.with(operation.context, invoke);
  }

  attemptEnded(attempt: Attempt, failed: boolean, error: unknown): void {
    const operation = this.#attempts.get(attempt);
    if (!operation) return;
    this.#attempts.delete(attempt);
    safely(() => end(operation, failed ? { error } : undefined, this.meters.handling));
  }

  retrying({ runner }: Attempt, retried: readonly Work[]): void {
    safely(() => {
      for (const { envelope } of retried)
        this.meters.retries.add(1, flowAttributes(runner.name, [envelope.pulse]));
    });
  }

  deadLettered({ flow, pulse, reason }: DeadLetter): void {
    const attributes = { ...flowAttributes(flow, [pulse]), 'pulsebus.dead_letter.reason': reason };
    safely(() => this.meters.deadLetters.add(1, attributes));
  }

  /** Ends the spans of running attempts, since it will not hear of their end. */
  close(): void {
    for (const { span } of this.#attempts.values()) safely(() => span.end());
    this.#attempts.clear();
  }

  #beginSend(call: SendCall): Operation {
    const { envelope, delayMs, sender } = call;
    const operation = this.#begin(this.#contextOf(sender), sendAttributes(call), {
      kind: otel.SpanKind.PRODUCER,
      attributes: messageAttributes(envelope),
    });
    envelope.set({ trace: new Origin(operation.context, operation.startedAt + delayMs) });
    return operation;
  }

  /** The active context, unless that has lost sight of the attempt that sends. */
  #contextOf(sender: Attempt | undefined): otel.Context {
    const active = otel.context.active();
    const attempt = sender && this.#attempts.get(sender);
    return attempt && active.getValue(ATTEMPT_SPAN) !== attempt.span ? attempt.context : active;
  }

  #endSendAfter(operation: Operation, sending: Promise<unknown>): Promise<unknown> {
    return sending.then(
      (value) => {
        this.#endSend(operation, undefined);
        return value;
      },
      (error: unknown) => {
        this.#endSend(operation, { error });
        throw error;
      },
    );
  }

  #endSend(operation: Operation, failure: Failure): void {
    safely(() => this.meters.sent.add(1, end(operation, failure, this.meters.sending)));
  }

  #refusal(): unknown {
    const code = this.lifecycle.isStopping ? 'BUS_CLOSED' : 'BUS_FULL';
    return { code, message: 'trySend gave false.' };
  }

  #beginAttempt({ work, runner, attempt }: Attempt): Operation {
    const envelopes = envelopesOf(work);
    const origins = envelopes.map(({ metadata }) => Origin.of(metadata.trace));
    const links = origins.flatMap((origin, index) => {
      const context = otel.trace.getSpanContext(origin.context);
      return context ? { context, attributes: messageAttributes(envelopes[index]!) } : [];
    });
    // A span has one parent, so a batch that gathers several traces begins one of its own.
    const traces = new Set(
      origins.map(({ context }) => otel.trace.getSpanContext(context)?.traceId),
    );
    const parent = traces.size === 1 ? origins[0]!.context : otel.ROOT_CONTEXT;
    const operation = this.#begin(parent, processAttributes(runner.name, work), {
      kind: otel.SpanKind.CONSUMER,
      links,
      attributes: {
        'pulsebus.attempt': attempt,
        ...(work.members
          ? { 'messaging.batch.message_count': work.members.length }
          : messageAttributes(work.envelope)),
      },
    });

    if (attempt === 1) {
      const { startedAt, attributes } = operation;
      this.meters.consumed.add(origins.length, attributes);
      for (const { dueAt } of origins)
        if (dueAt !== undefined)
          this.meters.waiting.record(Math.max(0, startedAt - dueAt) / 1000, attributes);
    }
    return { ...operation, context: operation.context.setValue(ATTEMPT_SPAN, operation.span) };
  }

  #begin(parent: otel.Context, attributes: otel.Attributes, options: otel.SpanOptions): Operation {
    const all = { ...attributes, ...options.attributes };
    const span = this.tracer.startSpan(
      spanName(attributes),
      { ...options, attributes: all },
      parent,
    );
    return {
      span,
      attributes,
      context: otel.trace.setSpan(parent, span),
      startedAt: performance.now(),
    };
  }
}

/** Ends the span and records its duration. Gives the attributes of the outcome. */
function end(
  { span, attributes, startedAt }: Operation,
  failure: Failure,
  duration: otel.Histogram,
): otel.Attributes {
  const outcome = failure ? { ...attributes, ...errorAttributes(failure.error) } : attributes;
  if (failure) {
    const message = messageOf(failure.error);
    const { name, stack } = Object(failure.error) as Partial<Error>;
    if (typeof stack === 'string') span.recordException({ name, message, stack });
    span.setAttributes(outcome).setStatus({ code: otel.SpanStatusCode.ERROR, message });
  }
  duration.record((performance.now() - startedAt) / 1000, outcome);
  span.end();
  return outcome;
}

/** A sampler or span processor that throws must not cost a pulse. */
function safely<T>(report: () => T): T | undefined {
  try {
    return report();
  } catch (error) {
    otel.diag.error('pulsebus could not report to OpenTelemetry', error);
    return undefined;
  }
}
