import { Container } from 'inversify';
import { pino } from 'pino';
import {
  addFlow,
  addPulseBus,
  Conduit,
  Flow,
  Nexus,
  Pulse,
  type BusOptions,
  type DeadLetter,
  type FlowClass,
  type FlowContext,
  type FlowOptions,
  type PulseType,
} from 'pulsebus';

export class Ping extends Pulse {
  constructor(readonly n = 0) {
    super();
  }
}

export class Pong extends Pulse {
  constructor(readonly n = 0) {
    super();
  }
}

/** A logger whose lines are kept, parsed. */
export function memoryLogger() {
  const lines: Record<string, any>[] = [];
  const logger = pino({ level: 'debug' }, { write: (line) => lines.push(JSON.parse(line)) });
  return { logger, lines };
}

/** A flow class, with its options, made of one function. */
export function flowOf<P extends Pulse>(
  type: PulseType<P>,
  handle: (pulse: P, context: FlowContext) => unknown,
  options: FlowOptions<P> = {},
) {
  class Handler extends Flow.of(type as PulseType) {
    handle(pulse: P, context: FlowContext) {
      return handle(pulse, context);
    }
  }
  return [Handler, options] as [FlowClass, FlowOptions];
}

const open: Nexus[] = [];
afterEach(() => {
  jest.useRealTimers();
  return Promise.all(open.splice(0).map((nexus) => nexus.stop(AbortSignal.abort())));
});

/** A bus in a real container, not started. It is stopped after the test. */
export function makeBus(
  flows: (FlowClass | [FlowClass, FlowOptions<any>])[],
  options: BusOptions = {},
  container = new Container(),
) {
  const { logger, lines } = memoryLogger();
  const letters: DeadLetter[] = [];
  addPulseBus(container, { logger, onDeadLetter: (letter) => letters.push(letter), ...options });
  for (const entry of flows) {
    if (Array.isArray(entry)) addFlow(container, ...entry);
    else addFlow(container, entry);
  }
  const nexus = container.get(Nexus);
  open.push(nexus);
  return { container, nexus, conduit: container.get(Conduit), lines, letters };
}

export async function startBus(...args: Parameters<typeof makeBus>) {
  const bus = makeBus(...args);
  await bus.nexus.start();
  return bus;
}

/** What `promise` rejects with. Fails if it resolves. */
export function failureOf(promise: PromiseLike<unknown>): Promise<any> {
  return Promise.resolve(promise).then(
    (value) => Promise.reject(new Error(`Expected a rejection, but got ${String(value)}`)),
    (error: unknown) => error,
  );
}
