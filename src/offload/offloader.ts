import type { Invoker } from '../bus/contracts/flow-source';
import type { Offloader, OffloadHost, WorkerFlow } from '../bus/contracts/offloader';
import { hasCode } from '../core/errors';
import { aModule, type Rules } from '../core/options';
import { nameOf, typeOf, type Pulse, type PulseType } from '../pulse/pulse';
import { PulseRegistry, toWire, type WirePulse } from '../pulse/wire';
import { checkNotHosted, ownFile, pathOf } from '../workers/module-path';
import { poolRules, settingsOf, type WorkerPoolOptions } from '../workers/options';
import { FunctionQueue } from '../workers/queue';
import { ThreadScheduler } from '../workers/thread-scheduler';
import { causedError } from '../workers/thrown';
import { unpackAnswer, type Answer } from './answer';
import type { AttemptRequest, WorkerFlowSpec } from './protocol';
import { ThreadRelay, withSender } from './relay';

/** The threads of a bus's worker flows. */
export interface WorkerOptions extends WorkerPoolOptions {
  /** The path or file URL of a module whose `setup(container)` export binds the flows' dependencies in each thread. */
  setup?: string | URL;
}

/** @internal */
export const workerRules: Rules<WorkerOptions> = { ...poolRules, setup: aModule };

/** @internal `options` have passed `workerRules`. */
export function openOffloader(host: OffloadHost, options: WorkerOptions = {}): Offloader {
  return new ThreadOffloader(host, options);
}

/** Runs worker flows on a pool of their own: one queue a flow, and one task an attempt. */
class ThreadOffloader implements Offloader {
  readonly #host: OffloadHost;
  readonly #scheduler: ThreadScheduler;
  readonly #setupPath: string | undefined;
  readonly #checkedTypes = new WeakSet<PulseType>();
  #flowCount = 0;

  constructor(host: OffloadHost, options: WorkerOptions) {
    this.#host = host;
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
      const { attempt, correlationId, causationId, signal } = context;
      // Waiting for a thread is no fault of the flow.
      const onBegun = this.#host.holdTimeout(context);
      const request: AttemptRequest = {
        input: Array.isArray(input) ? input.map(this.#toWire) : this.#toWire(input),
        attempt,
        correlationId,
        causationId,
        isTimed: onBegun !== undefined,
        level: logger.level,
      };
      const answer = await queue.add(withSender(request, context, onBegun), { signal });
      return answer && unpackAnswer(answer, (wire) => pulses.revive(wire));
    };
  }

  close(): Promise<void> {
    return this.#scheduler.destroy();
  }

  /** Gives the flow's queue, once the flow has been built on each of the threads that are always kept. */
  async #open({ name, type, module, scope }: WorkerFlow): Promise<FlowQueue> {
    const { levels, level } = this.#host.logger;
    const path = pathOf(module);
    const spec: WorkerFlowSpec = {
      name,
      className: type.name,
      path,
      scope,
      setupPath: this.#setupPath,
      levels: levels.values,
      level,
    };
    try {
      checkNotHosted(path);
      const queue: FlowQueue = new FunctionQueue(this.#scheduler, {
        id: ++this.#flowCount,
        path: ownFile('offload/serve-flow'),
        exportName: 'serveFlow',
        factory: { argument: spec, loads: path },
      });
      const length = Math.max(1, this.#scheduler.settings.minThreads);
      await Promise.all(Array.from({ length }, () => queue.add(undefined)));
      return queue;
    } catch (error) {
      // These come of the flow, and name it.
      if (hasCode(error, 'INVALID_FLOW', 'FLOW_BUILD_FAILED', 'MISSING_PEER')) throw error;
      throw causedError('WORKER_LOAD_FAILED', `The worker flow ${name} cannot start`, error);
    }
  }

  readonly #toWire = (pulse: Pulse): WirePulse => {
    const type = typeOf(pulse);
    if (!this.#checkedTypes.has(type)) {
      checkNameIsOwn(type, this.#host.pulses);
      this.#checkedTypes.add(type);
    }
    return toWire(pulse);
  };
}

type FlowQueue = FunctionQueue<AttemptRequest | undefined, Answer | undefined>;

/** Throws if another class goes by the name of `type`: the thread would take one for the other. */
function checkNameIsOwn(type: PulseType, known: PulseRegistry): void {
  const name = nameOf(type);
  try {
    new PulseRegistry([type, known.typeNamed(name)]).typeNamed(name);
  } catch (error) {
    if (!hasCode(error, 'UNKNOWN_PULSE_TYPE')) throw error;
  }
}
