import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { pino } from 'pino';
import {
  BatchFlow,
  deferSends,
  Flow,
  PulseBusError,
  RetryLater,
  type BusEvents,
  type DeadLetter,
  type FlowClass,
  type FlowContext,
  type FlowOptions,
} from 'pulsebus';
import { range } from '../../support/async';
import { makeBus } from '../../support/bus';
import { FlowModel, Modelled } from './flow-model';
import { TYPES, type FlowSpec, type Scenario, type Send } from './scenario';

const types = range(TYPES).map(() => class extends Modelled {});
const MAX_PULSES = 150;

type Work = (pulses: Modelled[], context: FlowContext) => Promise<void>;

function register(
  { name, spec, limitsByTenant }: FlowModel,
  work: Work,
): [FlowClass, FlowOptions<Modelled>] {
  const { concurrency, capacity, whenFull, timeoutMs, attempts, maxWaitMs, shape }: FlowSpec = spec;
  const options = {
    name,
    concurrency,
    capacity,
    whenFull,
    timeoutMs,
    rateLimit: spec.rateLimit && {
      limit: spec.rateLimit.limit,
      perMs: spec.rateLimit.perMs,
      key: limitsByTenant ? (pulse: Modelled) => pulse.spec.tenant : undefined,
    },
    circuitBreaker: spec.circuitBreaker,
    retry: { attempts, delayMs: 3, jitter: false },
  };
  const matched = spec.types.map((type) => types[type]!);
  if (shape === 'batch')
    return [
      class extends BatchFlow.of(...matched) {
        handleBatch = work;
      },
      { ...options, batch: { size: 2, maxWaitMs } },
    ];
  const key = shape === 'keyed' ? (pulse: Modelled) => pulse.spec.key : undefined;
  return [
    class extends Flow.of(...matched) {
      handle = (pulse: Modelled, context: FlowContext) => work([pulse], context);
    },
    { ...options, key, debounce: spec.debounce },
  ];
}

/** Plays a scenario on a real bus under fake timers, and says where it broke the contract. */
export async function play(scenario: Scenario) {
  const violations: string[] = [];
  const counts = {
    handled: 0,
    failed: 0,
    dropped: 0,
    shutdown: 0,
    deadlocks: 0,
    superseded: 0,
    refused: 0,
    opened: 0,
    postponed: 0,
    cancelled: 0,
  };
  const models = scenario.flows.map((spec, index) => new FlowModel(`${index}`, spec, violations));
  const accepted = new Set<Modelled>();
  const resolved = new Set<Modelled>();
  const rolledBack = new Set<Modelled>();
  /** Deferred pulses that the bus refused after their commit. */
  const turnedAway = new Set<unknown>();
  let [serial, unsettled, stopped] = [0, 0, false];

  async function send(spec: Send) {
    if (serial >= MAX_PULSES) return;
    const pulse = new types[spec.type]!(serial++, spec);
    const controller = new AbortController();
    if (spec.abortAfterMs !== undefined) setTimeout(() => controller.abort(), spec.abortAfterMs);
    const { priority, tag, delayMs, withdrawOnAbort, method } = spec;
    const options = { priority, tag, delayMs, withdrawOnAbort, signal: controller.signal };
    if (withdrawOnAbort) pulse.withdrawn = controller.signal;
    const deferred = method === 'sendAndWait' ? undefined : spec.deferred;
    const call = async () => {
      const result = await conduit[method](pulse, options);
      if (deferred === 'rolls back') throw new PulseBusError('TIMEOUT', 'rolled back');
      return result;
    };
    if (deferred === 'rolls back') rolledBack.add(pulse);
    unsettled++;
    try {
      if ((await (deferred ? deferSends(call) : call())) !== false) resolved.add(pulse);
      const isUnfinished = ({ ends }: FlowModel) => ends.get(pulse) === 0;
      if (spec.method === 'sendAndWait' && models.some(isUnfinished))
        violations.push('sendAndWait resolved early');
    } catch (error: any) {
      if (error.code === 'DEADLOCK') counts.deadlocks++;
      if (
        ['BUS_FULL', 'BUS_CLOSED', 'BUS_NOT_STARTED'].includes(error.code) &&
        !accepted.has(pulse)
      )
        counts.refused++;
      if (error.name !== 'PulseBusError' && error.name !== 'AbortError')
        violations.push(String(error));
    }
    unsettled--;
  }

  const workOf =
    (model: FlowModel): Work =>
    async (pulses, { attempt, postponed = 0, signal }) => {
      model.attemptBegan(pulses, postponed);
      const ended = () => model.attemptEnded();
      signal.addEventListener('abort', ended);
      for (const { spec } of pulses) {
        if (spec.workMs > 0) await new Promise((resolve) => setTimeout(resolve, spec.workMs));
        for (const followUp of spec.followUps) await send(followUp);
      }
      if (!signal.aborted) ended();
      const later = pulses.find(({ spec }) => postponed < (spec.postpone?.times ?? 0))?.spec
        .postpone;
      if (later) throw new RetryLater(later.ms, { wholeFlow: later.wholeFlow });
      if (pulses.some(({ spec }) => attempt <= spec.failures)) throw new Error('scripted');
    };

  const onDeadLetter = (letter: DeadLetter) => {
    counts[letter.reason]++;
    if (letter.flow === undefined) turnedAway.add(letter.pulse);
    else models[Number(letter.flow)]!.ended(letter.pulse as Modelled, letter);
  };
  const listeners = Object.entries({
    'pulsebus:send': ({ pulse }: BusEvents['pulsebus:send']) => {
      accepted.add(pulse as Modelled);
      for (const model of models) model.accepted(pulse as Modelled);
    },
    'pulsebus:handle': ({ pulse, flow, failed, error }: BusEvents['pulsebus:handle']) => {
      const model = models[Number(flow)]!;
      if (model.cancelled.has(pulse as Modelled)) return;
      if (!failed) model.ended(pulse as Modelled);
      if (!(error instanceof RetryLater)) return;
      counts.postponed++;
      model.postpone(pulse as Modelled, error);
    },
    'pulsebus:superseded': ({ pulse, flow }: BusEvents['pulsebus:superseded']) =>
      models[Number(flow)]!.ended(pulse as Modelled, 'superseded'),
    'pulsebus:circuit': ({ flow, circuit }: BusEvents['pulsebus:circuit']) => {
      if (circuit !== 'open') return;
      const model = models[Number(flow)]!;
      model.openUntil = performance.now() + model.spec.circuitBreaker!.pauseMs;
      counts.opened++;
    },
  }) as [string, (event: unknown) => void][];
  const flows = models.map((model) => register(model, workOf(model)));
  const { conduit, nexus } = makeBus(flows, {
    onDeadLetter,
    logger: pino({ enabled: false }),
    stuckAfterMs: Infinity,
  });

  function manage(
    action: 'cancel' | 'runNow',
    tag: string | undefined,
    only: FlowModel | undefined,
  ) {
    const filter = { all: true as const, ...(tag && { tag }), ...(only && { flow: only.name }) };
    let expected = 0;
    for (const model of only ? [only] : models)
      for (const pulse of model.pending(tag)) {
        model[action](pulse);
        expected++;
      }
    void nexus.pending[action](filter).then((count) => {
      if (action === 'cancel' ? count !== expected : count > expected)
        violations.push(`${action} gave ${count} of ${expected}`);
    });
  }

  for (const listener of listeners) subscribe(...listener);
  for (const spec of scenario.early) void send(spec);
  await nexus.start();
  for (const step of scenario.steps) {
    if ('send' in step) void send(step.send);
    else if ('advanceMs' in step) await advance(step.advanceMs);
    else if ('manage' in step)
      manage(
        step.manage,
        step.tag,
        step.flow === undefined ? undefined : models[step.flow % models.length],
      );
    else {
      const model = models[step.flow % models.length]!;
      model.paused = step.paused;
      nexus[step.paused ? 'pause' : 'resume'](model.name);
    }
  }
  const idle = nexus.idle();
  void Promise.all([nexus.stop({ timeoutMs: scenario.stopTimeoutMs }), idle]).then(
    () => (stopped = true),
  );
  // With no timer left, what has not settled never will.
  do await advance(5);
  while (jest.getTimerCount() > 0);
  for (const listener of listeners) unsubscribe(...listener);

  if (!stopped) violations.push('stop or idle never resolved');
  if (unsettled > 0) violations.push(`${unsettled} calls never settled`);
  if ([...resolved].some((pulse) => !accepted.has(pulse) && !turnedAway.has(pulse)))
    violations.push('a send resolved for a pulse that was not accepted');
  if ([...rolledBack].some((pulse) => accepted.has(pulse)))
    violations.push('a pulse that was rolled back was sent');
  const [stats, health] = [nexus.stats(), nexus.health()];
  if (health.refused !== counts.refused) violations.push('refused is miscounted');
  if (stats.sent !== accepted.size) violations.push('sent is miscounted');
  for (const { name, ends, handled, superseded, cancelled } of models) {
    counts.cancelled += cancelled.size;
    if (health.flows[name]!.cancelled !== cancelled.size)
      violations.push(`${name} cancelled wrongly`);
    counts.superseded += superseded;
    if (health.flows[name]!.superseded !== superseded)
      violations.push(`${name} superseded wrongly`);
    counts.handled += handled;
    for (const [pulse, times] of ends) {
      if (times !== 1 || !accepted.has(pulse))
        violations.push(`${name} ended ${pulse.serial} ${times} times`);
    }
    const { queued, running, handled: counted, deadLettered } = stats.flows[name]!;
    if (
      queued + running > 0 ||
      counted !== handled ||
      counted + deadLettered + superseded + cancelled.size !== ends.size
    )
      violations.push(`${name} is miscounted`);
  }
  return { violations, counts };
}

/** Far quicker than advanceTimersByTimeAsync, which takes a real millisecond for each timer. */
async function advance(ms: number) {
  await nextTurn();
  for (let left = ms; left > 0; left--) {
    jest.advanceTimersByTime(1);
    await nextTurn();
  }
}
