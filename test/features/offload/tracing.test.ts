import { context, propagation, trace } from '@opentelemetry/api';
import { InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { BasicTracerProvider } from '@opentelemetry/sdk-trace-base';
import { instrument } from 'pulsebus/otel';
import { startBus } from '../../support/bus';
import { MakeSpan, setup, SpanMaker } from './fixtures/tracing-setup';

afterAll(() => [context, propagation, trace].forEach((api) => api.disable()));

test("a span made in a thread is a child of the attempt's span, and sees the sender's baggage", async () => {
  setup();
  const exporter = new InMemorySpanExporter();
  const tracerProvider = new BasicTracerProvider({
    spanProcessors: [new SimpleSpanProcessor(exporter)],
  });
  const workers = { maxThreads: 1, setup: require.resolve('./fixtures/tracing-setup') };
  const { conduit, nexus } = await startBus([SpanMaker], { workers });
  instrument(nexus, { tracerProvider });

  const baggage = propagation.createBaggage({ tenant: { value: 'acme' } });
  const seen = await context.with(propagation.setBaggage(context.active(), baggage), () =>
    conduit.ask(new MakeSpan()),
  );
  await nexus.idle();
  const attempt = exporter.getFinishedSpans().find(({ name }) => name.startsWith('process'))!;
  const { traceId, spanId } = attempt.spanContext();
  expect(seen).toEqual({ traceId, parentId: spanId, tenant: 'acme' });
});
