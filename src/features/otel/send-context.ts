import {
  createTraceState,
  isSpanContextValid,
  propagation,
  ROOT_CONTEXT,
  trace,
  type Context,
} from '@opentelemetry/api';
import type { Trace } from '../../bus/delivery/envelope';

const DUE_HEADER = 'pulsebus-due';
const TRACEPARENT = /^00-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})$/;

/** The context that a pulse was sent in, and when it was due. It is written as headers only for a transport. */
export class SendContext implements Trace {
  /** @param dueAt By `performance.now()`. */
  constructor(
    readonly context: Context,
    readonly dueAt: number | undefined,
  ) {}

  /** `attached` itself, or the one that its headers describe. */
  static of(attached: Trace | undefined): SendContext {
    if (attached instanceof SendContext) return attached;
    const headers = attached?.headers ?? {};
    const dueAt = Number(headers[DUE_HEADER]) - Date.now() + performance.now();
    return new SendContext(contextOf(headers), Number.isFinite(dueAt) ? dueAt : undefined);
  }

  /** What the global propagator writes, and W3C trace context even if there is none. */
  get headers(): Record<string, string> {
    const headers: Record<string, string> = {};
    if (this.dueAt !== undefined)
      headers[DUE_HEADER] = String(Math.round(this.dueAt - performance.now() + Date.now()));
    const span = trace.getSpanContext(this.context);
    if (span && isSpanContextValid(span)) {
      const flags = span.traceFlags.toString(16).padStart(2, '0');
      headers.traceparent = `00-${span.traceId}-${span.spanId}-${flags}`;
      if (span.traceState) headers.tracestate = span.traceState.serialize();
    }
    propagation.inject(this.context, headers);
    return headers;
  }
}

function contextOf(headers: Trace['headers']): Context {
  const extracted = propagation.extract(ROOT_CONTEXT, headers);
  const [, traceId, spanId, flags] = TRACEPARENT.exec(headers.traceparent ?? '') ?? [];
  if (trace.getSpanContext(extracted) || !traceId) return extracted;
  return trace.setSpanContext(extracted, {
    traceId,
    spanId: spanId!,
    traceFlags: parseInt(flags!, 16),
    traceState: headers.tracestate ? createTraceState(headers.tracestate) : undefined,
    isRemote: true,
  });
}
