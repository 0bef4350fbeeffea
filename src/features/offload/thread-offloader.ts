import type { Invoker } from '../../bus/contracts/flow-source';
import type { Offloader, OffloadHost, WorkerFlow } from '../../bus/contracts/offloader';
import { NO_HEADERS } from '../../bus/delivery/headers';
import { hasCode } from '../../core/errors';
import { safeLog } from '../../core/log/safe-log';
import { instanceWarning } from '../../pulse/fields/instance-warning';
import { nameOf, typeOf, type Pulse, type PulseType } from '../../pulse/pulse';
import { findInstances, PulseRegistry, toWire, type WirePulse } from '../../pulse/wire';
import { causedError } from '../../toolkits/workers/errors';
import { checkNotHosted, ownFile, pathOf } from '../../toolkits/workers/loading/module-path';
import { settingsOf } from '../../toolkits/workers/options';
import { FunctionQueue } from '../../toolkits/workers/queue';
import { ThreadScheduler } from '../../toolkits/workers/thread-scheduler';
import { namingThePulse, unpackAnswer, type Answer } from './answer';
import { locateFlow } from './locate-flow';
import type { WorkerOptions } from './offloader';
import type { AttemptRequest, WorkerFlowSpec } from './protocol';
import { ThreadRelay, withAttempt } from './relay';
import { activeTrace } from './trace-context';

type AttemptQueue = FunctionQueue<AttemptRequest | undefined, Answer | undefined>;

/** Runs worker flows on a pool of their own: one queue a flow, and one task an attempt. */
export class ThreadOffloader implements Offloader {
  readonly #host: OffloadHost;
  readonly #scheduler: ThreadScheduler;
  readonly #setupPath: string | undefined;
  readonly #checkedTypes = new WeakSet<PulseType>();
  readonly #warningFor: ReturnType<typeof instanceWarning>;
  #flowCount = 0;

  constructor(host: OffloadHost, options: WorkerOptions) {
    this.#host = host;
    this.#warningFor = instanceWarning(safeLog(host.logger));
    this.#scheduler = new ThreadScheduler(settingsOf('workers', options), new ThreadRelay(host));
    this.#setupPath = options.setup === undefined ? undefined : pathOf(options.setup);
  }

  get maxThreads(): number {
    return this.#scheduler.settings.maxThreads;
  }

  async attach(flow: WorkerFlow): Promise<Invoker> {
    const { logger, pulses } = this.#host;
    const queue = await this.#open(flow);
    return async (input, context) => {
      const { attempt, correlationId, causationId, postponed, headers, signal } = context;
      // The time spent waiting for a thread does not count against the flow's timeout.
      const startTimeout = this.#host.holdTimeout(context);
      const request: AttemptRequest = {
        input: Array.isArray(input) ? input.map(this.#toWire) : this.#toWire(input),
        attempt,
        correlationId,
        causationId,
        postponed,
        headers: headers === NO_HEADERS ? undefined : headers,
        isTimed: startTimeout !== undefined,
        level: logger.level,
        trace: activeTrace(),
      };
      let answer;
      try {
        answer = await queue.add(withAttempt(request, context, startTimeout), { signal });
      } catch (error) {
        throw namingThePulse(error, [request.input].flat());
      }
      return answer && unpackAnswer(answer, (wire) => pulses.revive(wire));
    };
  }

  close(): Promise<void> {
    return this.#scheduler.destroy();
  }

  /** Gives the flow's queue, once the flow has been built on each of the threads that are always kept. */
  async #open(flow: WorkerFlow): Promise<AttemptQueue> {
    const { name, scope } = flow;
    const { logger } = this.#host;
    try {
      const servePath = ownFile('features/offload/serve-flow');
      const location = await locateFlow(flow, this.#setupPath, logger);
      checkNotHosted(location.path);
      const { levels, level } = logger;
      const spec: WorkerFlowSpec = { ...location, name, scope, levels: levels.values, level };
      const queue: AttemptQueue = new FunctionQueue(this.#scheduler, {
        id: ++this.#flowCount,
        path: servePath,
        exportName: 'serveFlow',
        factory: {
          argument: spec,
          loads: [spec.path, spec.setupPath].filter(Boolean).join(' or '),
        },
      });
      const length = Math.max(1, this.#scheduler.settings.minThreads);
      await Promise.all(Array.from({ length }, () => queue.add(undefined)));
      return queue;
    } catch (error) {
      // These errors name the flow already.
      if (hasCode(error, 'INVALID_FLOW', 'FLOW_BUILD_FAILED', 'MISSING_PEER')) throw error;
      throw causedError('WORKER_LOAD_FAILED', `The worker flow ${name} cannot start`, error);
    }
  }

  readonly #toWire = (pulse: Pulse): WirePulse => {
    const type = typeOf(pulse);
    if (!this.#checkedTypes.has(type)) {
      checkNameIsOwn(type, this.#host.pulses);
      findInstances(pulse, this.#warningFor(nameOf(type)));
      this.#checkedTypes.add(type);
    }
    return toWire(pulse);
  };
}

/** Throws if another class goes by the name of `type`: the thread would take one for the other. */
function checkNameIsOwn(type: PulseType, known: PulseRegistry): void {
  const name = nameOf(type);
  try {
    new PulseRegistry([type, known.typeNamed(name)]).typeNamed(name);
  } catch (error) {
    if (!hasCode(error, 'UNKNOWN_PULSE_TYPE')) throw error;
  }
}
