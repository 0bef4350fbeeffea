import type { Logger } from 'pino';
import type { FlowContext } from '../../pulse/flow-context';
import { Query } from '../../pulse/pulse';
import type { PoolPort } from '../../toolkits/workers/pool-port';
import type { RunningTask } from '../../toolkits/workers/running-task';
import { packAnswer, type Answer } from './answer';
import { BEGUN, type AttemptRequest, type WorkerFlowSpec } from './protocol';
import { buildFlow } from './build-flow';
import { attemptLogger } from './forwarding-logger';
import { ThreadServices } from './thread-services';
import { openTracing } from './trace-context';

type Serve = (
  attempt: AttemptRequest | undefined,
  task: RunningTask,
) => Promise<Answer | undefined>;

// A thread serves one bus.
let shared: ThreadServices | undefined;

/** The pool calls this in each thread, until it succeeds, for the function that runs the flow's tasks. */
export async function serveFlow(spec: WorkerFlowSpec, pool: PoolPort): Promise<Serve> {
  const services = (shared ??= new ThreadServices(pool, spec));
  const { logger, classes } = services;
  const invoke = await buildFlow(spec, services);
  const inTrace = openTracing(spec.path);

  return async (attempt, task) => {
    if (attempt === undefined) return undefined;

    if (attempt.isTimed) pool.note(BEGUN, task.ticket);
    if (logger.level !== attempt.level) logger.level = attempt.level;
    const wire = attempt.input;
    const input = Array.isArray(wire) ? wire.map(classes.revive) : classes.revive(wire);
    const context = contextOf(spec.name, attempt, task, services);
    const run = (): unknown => services.ticket.run(task.ticket, invoke, input, context);
    const result = await (attempt.trace && inTrace ? inTrace(attempt.trace, run) : run());
    // Any other result is of no use to the bus, and so need not be cloneable.
    return input instanceof Query ? packAnswer(result) : undefined;
  };
}

function contextOf(
  flow: string,
  { attempt, correlationId, causationId, postponed, headers }: AttemptRequest,
  task: RunningTask,
  services: ThreadServices,
): FlowContext {
  let logger: Logger | undefined;
  return {
    attempt,
    correlationId,
    causationId,
    flow,
    postponed,
    headers: Object.freeze(headers ?? {}),
    get signal() {
      return task.signal;
    },
    get logger() {
      return (logger ??= attemptLogger(services.logger, task.ticket, { flow, correlationId }));
    },
    send: (pulse, options) => services.conduit(() => task.ticket).send(pulse, options),
  };
}
