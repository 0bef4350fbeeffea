import { context, propagation } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import {
  AggregationTemporality,
  InMemoryMetricExporter,
  MeterProvider,
  PeriodicExportingMetricReader,
} from '@opentelemetry/sdk-metrics';
import {
  BasicTracerProvider,
  InMemorySpanExporter,
  SimpleSpanProcessor,
} from '@opentelemetry/sdk-trace-base';

export const FLOW = 'messaging.destination.subscription.name';

const closers: (() => Promise<void>)[] = [];
afterEach(async () => {
  context.disable();
  propagation.disable();
  await Promise.all(closers.splice(0).map((close) => close()));
});

export function useContextManager() {
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
}

/** The real SDK, with exporters in memory. */
export function telemetry() {
  const spanExporter = new InMemorySpanExporter();
  const tracerProvider = new BasicTracerProvider({
    spanProcessors: [new SimpleSpanProcessor(spanExporter)],
  });
  const metricExporter = new InMemoryMetricExporter(AggregationTemporality.CUMULATIVE);
  const meterProvider = new MeterProvider({
    readers: [new PeriodicExportingMetricReader({ exporter: metricExporter })],
  });
  closers.push(() => meterProvider.shutdown());

  const spans = () => spanExporter.getFinishedSpans();
  return {
    providers: { tracerProvider, meterProvider },
    tracer: tracerProvider.getTracer('test'),
    spans,
    named: (name: string) => spans().filter((span) => span.name === name),

    /** The names from the root down to each span called `name`, all in one trace. */
    ancestries: (name: string) =>
      spans()
        .filter((span) => span.name === name)
        .map((leaf) => {
          const names = [];
          const trace = spans().filter(
            (span) => span.spanContext().traceId === leaf.spanContext().traceId,
          );
          for (let span: typeof leaf | undefined = leaf; span;) {
            names.unshift(span.name);
            const parentId: string | undefined = span.parentSpanContext?.spanId;
            span = trace.find((other) => other.spanContext().spanId === parentId);
          }
          return names.join(' > ');
        }),

    points: async (name: string): Promise<{ value: any; attributes: object }[]> => {
      metricExporter.reset();
      await meterProvider.forceFlush();
      const metrics = metricExporter
        .getMetrics()
        .flatMap(({ scopeMetrics }) => scopeMetrics.flatMap((scope) => scope.metrics));
      return metrics.find(({ descriptor }) => descriptor.name === name)?.dataPoints ?? [];
    },
  };
}
