import { metrics, trace, type MeterProvider, type TracerProvider } from '@opentelemetry/api';
import { busOf, Nexus } from '../bus/nexus';
import {
  checkOptions,
  checkValue,
  invalidOption,
  rule,
  type Rule,
  type Rules,
} from '../core/options';
import { BusTracer } from './bus-tracer';
import { Meters } from './meters';

/** Where `instrument` reports. */
export interface InstrumentOptions {
  /** Default: the global one. */
  tracerProvider?: TracerProvider;
  /** Default: the global one, which must be registered by now. */
  meterProvider?: MeterProvider;
}

const SCOPE = 'pulsebus';
const aNexus = rule(
  'the Nexus, as container.get(Nexus) gives it',
  (value) => value instanceof Nexus,
);
const rules: Rules<InstrumentOptions> = {
  tracerProvider: havingMethod('a TracerProvider', 'getTracer'),
  meterProvider: havingMethod('a MeterProvider', 'getMeter'),
};

/** Reports a bus's sends and attempts as OpenTelemetry spans and metrics. Gives a function that undoes it. */
export function instrument(nexus: Nexus, options?: InstrumentOptions): () => void {
  checkValue('instrument', 'nexus', nexus, aNexus);
  checkOptions('instrument', options, rules);
  const { lifecycle, observers, intake } = busOf(nexus).parts;
  if (observers.all.some((observer) => observer instanceof BusTracer)) {
    throw invalidOption(
      'instrument',
      'this bus is instrumented already. Call it once, or first call the function that it gave.',
    );
  }
  const meters = new Meters((options?.meterProvider ?? metrics).getMeter(SCOPE), nexus);
  const tracer = new BusTracer(
    lifecycle,
    (options?.tracerProvider ?? trace).getTracer(SCOPE),
    meters,
  );
  const stopObserving = observers.add(tracer);
  const stopIntercepting = intake.intercept((call, next) => tracer.aroundSend(call, next));
  return () => {
    stopObserving();
    stopIntercepting();
    tracer.close();
    meters.close();
  };
}

function havingMethod(takes: string, method: string): Rule {
  return rule(takes, (value) => typeof Reflect.get(Object(value) as object, method) === 'function');
}
