import { randomUUID } from 'node:crypto';
import { pino, type Logger } from 'pino';
import { mergeHeaders } from '../bus/delivery/headers';
import { describe } from '../core/describe';
import { PulseBusError } from '../core/errors';
import {
  aName,
  aSignal,
  checkOptions,
  immediate,
  integerFrom,
  invalidOption,
  type Rules,
} from '../core/options';
import { BatchFlow, callFlow, Flow } from '../pulse/flow';
import { someHeaders, type FlowContext, type GivenHeaders } from '../pulse/flow-context';
import { declaredOptionsOf } from '../pulse/flow-options';
import { checkPulse, isOrExtends, logFieldsOf, nameOf, typeOf, type Pulse } from '../pulse/pulse';
import { RecordingConduit, sentInRun } from './recording-conduit';

/** What `runFlow` puts in the flow's context. */
export interface RunFlowOptions {
  /** A whole number from 1, the default. */
  attempt?: number;
  /** Default: the pulse's id, or a new one for a batch. */
  correlationId?: string;
  /** Default: none. */
  causationId?: string;
  /** Default: one that never aborts. */
  signal?: AbortSignal;
  /** Default: none. */
  headers?: GivenHeaders;
  /** How often the flow has thrown `RetryLater` for the pulse. Default 0. */
  postponed?: number;
}

/** What one flow did with one pulse or batch. */
export interface FlowRun<Result> {
  /** What it returned, awaited. */
  readonly result: Result;
  /** What it sent, in order, by `context.send` or through any `RecordingConduit`. */
  readonly sent: Pulse[];
  /** The lines that it wrote to `context.logger`, at any level, parsed. */
  readonly logs: Record<string, unknown>[];
}

type InputOf<F extends Flow> =
  F extends BatchFlow<Pulse>
    ? Parameters<F['handleBatch']>[0] | Parameters<F['handleBatch']>[0][number]
    : F extends Flow<infer P>
      ? P
      : never;
type ResultOf<F extends Flow> = Awaited<
  ReturnType<F extends BatchFlow<Pulse> ? F['handleBatch'] : F['handle']>
>;

const rules: Rules<RunFlowOptions> = {
  attempt: integerFrom(1),
  correlationId: aName,
  causationId: aName,
  signal: aSignal,
  headers: someHeaders,
  postponed: integerFrom(0),
};

/**
 * Runs one attempt of a flow, with no bus. A `BatchFlow` takes an array too. Rejects with what the
 * flow throws.
 *
 * @example
 * const { sent } = await runFlow(new Remind(), new PaymentDue(), { attempt: 2 });
 * expect(sent).toStrictEqual([new ReminderSent()]);
 */
export async function runFlow<F extends Flow>(
  flow: F,
  pulse: InputOf<F>,
  options: RunFlowOptions = {},
): Promise<FlowRun<ResultOf<F>>> {
  checkOptions('runFlow', options, rules);
  const input = inputFor(flow, pulse);
  const sent: Pulse[] = [];
  const logs: Record<string, unknown>[] = [];
  const logger = pino(
    { level: 'trace', base: null },
    { write: (line) => logs.push(JSON.parse(line) as Record<string, unknown>) },
  );
  const conduit = new RecordingConduit();
  const context: FlowContext = {
    ...contextFor(flow, input, options, logger),
    send: (followUp, sendOptions) => sentInRun.run(sent, () => conduit.send(followUp, sendOptions)),
  };
  const result = await sentInRun.run(sent, callFlow, flow, input, context);
  return { result: result as ResultOf<F>, sent, logs };
}

/** Refuses what a bus would never give to `flow`. */
function inputFor(flow: unknown, given: unknown): Pulse | Pulse[] {
  if (!(flow instanceof Flow)) {
    const fix = isOrExtends(flow, Flow)
      ? 'That is the class: make an instance with `new`.'
      : 'Extend Flow.of(SomePulse).';
    throw new PulseBusError(
      'INVALID_FLOW',
      `runFlow takes a Flow, but got ${describe(flow)}. ${fix}`,
    );
  }
  const isBatch = flow instanceof BatchFlow;
  const pulses: unknown[] = isBatch ? [given].flat() : [given];
  if (pulses.length === 0) throw invalidOption('runFlow', 'a batch holds at least one pulse.');
  for (const pulse of pulses) {
    checkPulse('runFlow', pulse);
    if (immediate('canHandle', flow.canHandle(typeOf(pulse)))) continue;
    throw new PulseBusError(
      'INVALID_PULSE',
      `Flow ${flow.constructor.name} does not handle ${nameOf(typeOf(pulse))}, so a bus would never give it this pulse. Name the class in its Flow.of(…).`,
    );
  }
  return (isBatch ? pulses : given) as Pulse | Pulse[];
}

function contextFor(
  flow: Flow,
  input: Pulse | Pulse[],
  options: RunFlowOptions,
  logger: Logger,
): Omit<FlowContext, 'send'> {
  const { attempt = 1, signal = new AbortController().signal, causationId } = options;
  const { correlationId = Array.isArray(input) ? randomUUID() : input.pulseId } = options;
  const { name = flow.constructor.name } = declaredOptionsOf(flow.constructor as never);
  const what = Array.isArray(input) ? { batchSize: input.length } : logFieldsOf(input);
  return {
    attempt,
    signal,
    correlationId,
    causationId,
    flow: name,
    postponed: options.postponed ?? 0,
    headers: mergeHeaders('runFlow', options.headers),
    logger: logger.child({ flow: name, ...what, correlationId }),
  };
}
