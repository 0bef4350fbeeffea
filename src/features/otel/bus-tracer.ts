import * as otel from '@opentelemetry/api';
import { envelopesOf, type Attempt, type Work } from '../../bus/delivery/attempt';
import type { SendCall } from '../../bus/delivery/send-call';
import type { DeadLetter } from '../../bus/contracts/dead-letter';
import type { Envelope } from '../../bus/delivery/envelope';
import { errorsIn } from '../../bus/execution/judge-failure';
import { roleOf } from '../../bus/contracts/flow-role';
import type { BusObserver } from '../../bus/reporting/observers';
import type { BusView } from '../../bus/view';
import { messageOf } from '../../core/describe';
import { isThenable } from '../../core/promises';
import {
  errorAttributes,
  flowAttributes,
  messageAttributes,
  processAttributes,
  sendAttributes,
  serverAttributes,
  spanName,
} from './attributes';
import type { Meters } from './meters';
import { SendContext } from './send-context';

/** A send or an attempt under way. */
interface Operation {
  readonly span: otel.Span;
  /** The context in which `span` is active. */
  readonly context: otel.Context;
  /** Those that its metrics have. */
  readonly attributes: otel.Attributes;
  readonly startedAt: number;
  /** Whether its metrics are recorded, though its span may go on. */
  isMeasured?: boolean;
}

type Failure = { readonly error: unknown } | undefined;

/** Holds the span of the attempt that a context descends from. */
const ATTEMPT_SPAN = otel.createContextKey('pulsebus.attempt');

/** Gives each send a producer span, and each attempt a consumer span below it. */
export class BusTracer implements BusObserver {
  readonly #attempts = new Map<Attempt, Operation>();
  /** The sends of `ask` and `sendAndWait`, whose calls go on while flows handle the pulse. */
  readonly #awaited = new WeakMap<Envelope, Operation>();

  constructor(
    private readonly bus: BusView,
    private readonly tracer: otel.Tracer,
    private readonly meters: Meters,
  ) {}

  aroundSend<Result>(call: SendCall, send: () => Result): Result {
    const operation = safely(() => this.#beginSend(call));
    if (!operation) return send();
    if (call.method === 'ask' || call.method === 'sendAndWait')
      this.#awaited.set(call.envelope, operation);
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

  /** The conventions keep the time that flows take out of a send's metrics. */
  accepted(envelope: Envelope): void {
    const operation = this.#awaited.get(envelope);
    if (operation) safely(() => this.#measureSend(operation, undefined));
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
    // A flow that throws `RetryLater` has not failed.
    const failure = failed && errorsIn(error).length > 0 ? { error } : undefined;
    safely(() => measure(operation, failure, this.meters.handling));
    safely(() => endSpan(operation, failure));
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
    const isStored = this.bus.isStored(envelope.pulse);
    const attributes = { ...sendAttributes(call), ...(isStored && this.#server()) };
    const operation = this.#begin(this.#contextOf(sender), attributes, {
      kind: otel.SpanKind.PRODUCER,
      attributes: messageAttributes(envelope),
    });
    envelope.set({ trace: new SendContext(operation.context, operation.startedAt + delayMs) });
    return operation;
  }

  /** The active context, unless it does not descend from the attempt that sends. */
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
    safely(() => this.#measureSend(operation, failure));
    safely(() => endSpan(operation, failure));
  }

  #measureSend(operation: Operation, failure: Failure): void {
    if (operation.isMeasured) return;
    operation.isMeasured = true;
    this.meters.sent.add(1, measure(operation, failure, this.meters.sending));
  }

  #isDurable(flow: string): boolean {
    if (!this.bus.session) return false;
    return this.bus.flows.some(({ plan }) => plan.durable && plan.name === flow);
  }

  #server(): otel.Attributes {
    return serverAttributes(this.bus.session?.server);
  }

  #refusal(): unknown {
    const code = this.bus.lifecycle.isStopping ? 'BUS_CLOSED' : 'BUS_FULL';
    return { code, message: 'trySend gave false.' };
  }

  #beginAttempt({ work, runner, attempt }: Attempt): Operation {
    const envelopes = envelopesOf(work);
    const sends = envelopes.map(({ metadata }) => SendContext.of(metadata.trace));
    const links = sends.flatMap((send, index) => {
      const context = otel.trace.getSpanContext(send.context);
      return context ? { context, attributes: messageAttributes(envelopes[index]!) } : [];
    });
    // A span has one parent, so a batch that gathers several traces begins one of its own.
    const traces = new Set(sends.map(({ context }) => otel.trace.getSpanContext(context)?.traceId));
    const parent = traces.size === 1 ? sends[0]!.context : otel.ROOT_CONTEXT;
    const isDurable = this.#isDurable(runner.name);
    const attributes = {
      ...processAttributes(runner.name, work),
      ...(isDurable && this.#server()),
    };
    const operation = this.#begin(parent, attributes, {
      kind: otel.SpanKind.CONSUMER,
      links,
      attributes: {
        'pulsebus.attempt': attempt,
        ...roleOf(runner.plan.type)?.attributesOf(work.envelope.pulse),
        ...(work.members
          ? { 'messaging.batch.message_count': work.members.length }
          : messageAttributes(work.envelope)),
      },
    });

    this.meters.consumed.add(sends.length, attributes);
    if (attempt === 1) {
      const { startedAt } = operation;
      for (const { dueAt } of sends)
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

/** Records its duration so far. Gives the attributes of the outcome. */
function measure(
  { attributes, startedAt }: Operation,
  failure: Failure,
  duration: otel.Histogram,
): otel.Attributes {
  const outcome = failure ? { ...attributes, ...errorAttributes(failure.error) } : attributes;
  duration.record((performance.now() - startedAt) / 1000, outcome);
  return outcome;
}

function endSpan({ span }: Operation, failure: Failure): void {
  if (failure) {
    const message = messageOf(failure.error);
    const { name, stack } = Object(failure.error) as Partial<Error>;
    if (typeof stack === 'string') span.recordException({ name, message, stack });
    span.setAttributes(errorAttributes(failure.error));
    span.setStatus({ code: otel.SpanStatusCode.ERROR, message });
  }
  span.end();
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
