import { metrics, trace, type MeterProvider, type TracerProvider } from '@opentelemetry/api';
import { Nexus, viewOf } from '../../bus/nexus';
import {
  checkOptions,
  checkValue,
  invalidOption,
  rule,
  type Rule,
  type Rules,
} from '../../core/options';
import { BusTracer } from './bus-tracer';
import { observeKept } from './kept-metrics';
import { Meters } from './meters';
import { observeState } from './state-metrics';

/** Where `instrument` reports. */
export interface InstrumentOptions {
  /** Default: the global one. */
  tracerProvider?: TracerProvider;
  /** Default: the global one, which must be registered by now. */
  meterProvider?: MeterProvider;
}

const SCOPE = 'pulsebus';
const aNexus = rule(
  'the Nexus, as the container or the Nest app gives it',
  (value) => value instanceof Nexus,
);
const rules: Rules<InstrumentOptions> = {
  tracerProvider: havingMethod('a TracerProvider', 'getTracer'),
  meterProvider: havingMethod('a MeterProvider', 'getMeter'),
};

/**
 * Reports a bus's sends and attempts as OpenTelemetry spans and metrics. Gives a function that undoes it.
 *
 * @example
 * instrument(container.get(Nexus));
 */
export function instrument(nexus: Nexus, options?: InstrumentOptions): () => void {
  checkValue('instrument', 'nexus', nexus, aNexus);
  checkOptions('instrument', options, rules);
  const bus = viewOf(nexus);
  if (bus.observers.some((observer) => observer instanceof BusTracer)) {
    throw invalidOption(
      'instrument',
      'this bus is instrumented already. Call it once, or first call the function that it gave.',
    );
  }
  const meter = (options?.meterProvider ?? metrics).getMeter(SCOPE);
  const stopCollecting = observeState(meter, nexus);
  const stopCounting = observeKept(meter, bus);
  const tracer = new BusTracer(
    bus,
    (options?.tracerProvider ?? trace).getTracer(SCOPE),
    new Meters(meter),
  );
  const stopObserving = bus.observe(tracer);
  const stopIntercepting = bus.intercept((call, next) => tracer.aroundSend(call, next));
  return () => {
    stopObserving();
    stopIntercepting();
    tracer.close();
    stopCollecting();
    stopCounting();
  };
}

function havingMethod(takes: string, method: string): Rule {
  return rule(takes, (value) => typeof Reflect.get(Object(value) as object, method) === 'function');
}
