// Carries the active OpenTelemetry span to a thread. An SDK registers itself under a global symbol,
// by which all copies of the API find it, so nothing is loaded in a program that has none.
import type * as Api from '@opentelemetry/api';
import { findPackage } from '../../toolkits/workers/loading/module-path';

const REGISTRY = Symbol.for('opentelemetry.js.api.1');
const SPAN = Symbol.for('OpenTelemetry Context Key SPAN');

interface Registry {
  readonly context?: Api.ContextManager;
  readonly propagation?: Api.TextMapPropagator;
}

/** A span's identity, and what the app's propagator writes beside it, such as baggage. */
export interface TraceCarrier {
  readonly traceId: string;
  readonly spanId: string;
  readonly traceFlags: number;
  readonly traceState: string | undefined;
  readonly headers: Record<string, string>;
}

/** Runs `work` with the span of `trace` active. */
export type InTrace = <T>(trace: TraceCarrier, work: () => T) => T;

function registry(): Registry | undefined {
  return (globalThis as { [REGISTRY]?: Registry })[REGISTRY];
}

export function activeTrace(): TraceCarrier | undefined {
  const context = registry()?.context?.active();
  const span = context?.getValue(SPAN) as Api.Span | undefined;
  if (span === undefined) return undefined;
  const { traceId, spanId, traceFlags, traceState } = span.spanContext();
  const headers: Record<string, string> = {};
  registry()!.propagation?.inject(context!, headers, {
    set: (_, name, text) => (headers[name] = text),
  });
  return { traceId, spanId, traceFlags, traceState: traceState?.serialize(), headers };
}

/** Undefined unless this thread has registered an SDK. The API is found from the module at `path`. */
export function openTracing(path: string): InTrace | undefined {
  const name = '@opentelemetry/api';
  const from = registry()?.context && findPackage(name, [path, __filename]);
  if (!from) return undefined;
  const api = from(name) as typeof Api;
  return ({ headers, traceState, ...ids }, work) => {
    const state = traceState === undefined ? undefined : api.createTraceState(traceState);
    const extracted = api.propagation.extract(api.ROOT_CONTEXT, headers);
    return api.context.with(
      api.trace.setSpanContext(extracted, { ...ids, traceState: state }),
      work,
    );
  };
}
