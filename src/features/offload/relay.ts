import type { AsyncResource } from 'node:async_hooks';
import { captureContext } from '../../bus/delivery/async-context';
import type { Conduit } from '../../bus/contracts/conduit';
import { baggageOfLogger, withBaggage } from '../../bus/delivery/baggage';
import type { OffloadHost } from '../../bus/contracts/offloader';
import type { PulseBusError } from '../../core/errors';
import { callHook, noop } from '../../core/promises';
import { safeLog } from '../../core/log/safe-log';
import { guardLogLoops } from '../logging/log-loop';
import { LogPulse } from '../logging/log-pulse';
import type { FlowContext, SendOptions } from '../../pulse/flow-context';
import type { Pulse, Query } from '../../pulse/pulse';
import { deferSends } from '../transactions/defer-sends';
import type { CallHandler } from '../../toolkits/workers/open-calls';
import type { PoolTask } from '../../toolkits/workers/pool-task';
import { processWarnings, type PoolHooks } from '../../toolkits/workers/pool-hooks';
import { packAnswer } from './answer';
import { BEGUN, type AttemptRequest, type ConduitCall, type LogLine } from './protocol';
import { writeLine } from './relay-log';

/** The attempt that something from a thread belongs to, if any, and its async context. */
interface RelayedAttempt {
  readonly context: FlowContext | undefined;
  readonly scope: AsyncResource;
  /** Undefined if the attempt has no timeout. */
  readonly startTimeout: (() => void) | undefined;
  /** Whether its timeout began before it did, because its thread took too long to load. */
  isTimedEarly: boolean;
}

// A symbol key stays behind when the request is cloned.
const ATTEMPT = Symbol('attempt');
type Tagged = AttemptRequest & { [ATTEMPT]?: RelayedAttempt };

/** Marks `request` so that what its task sends and logs is done as if by the flow on this thread. */
export function withAttempt(
  request: Tagged,
  context: FlowContext,
  startTimeout?: () => void,
): AttemptRequest {
  request[ATTEMPT] = attemptOf(context, startTimeout);
  return request;
}

function attemptOf(context: FlowContext | undefined, startTimeout?: () => void): RelayedAttempt {
  return { context, scope: captureContext(), startTimeout, isTimedEarly: false };
}

/** Carries out, on the main thread, what the Conduit and Logger of a thread forward. */
export class ThreadRelay implements PoolHooks, CallHandler {
  readonly callHandler = this;
  readonly #host: OffloadHost;
  readonly #outside = attemptOf(undefined);

  constructor(host: OffloadHost) {
    this.#host = host;
  }

  call(
    { method, pulses, options }: ConduitCall,
    task: PoolTask | undefined,
    signal?: AbortSignal,
  ): unknown {
    const { context, scope } = this.#attemptOf(task);
    const revived = pulses.map((wire) => this.#host.pulses.revive(wire));
    if (method === 'check') return undefined;
    // A `pulseDestination` on a worker thread cannot turn on the main thread's guard against log loops.
    if (revived.some((pulse) => pulse instanceof LogPulse)) guardLogLoops();
    const conduit = this.#host.conduitFor(context);
    return scope.runInAsyncScope(() => dispatch(conduit, method, revived, { ...options, signal }));
  }

  note(line: LogLine | typeof BEGUN, task: PoolTask | undefined): void {
    const { context, scope, startTimeout, isTimedEarly } = this.#attemptOf(task);
    if (line === BEGUN) {
      if (isTimedEarly) this.#host.holdTimeout(context!);
      return startTimeout && scope.runInAsyncScope(startTimeout);
    }
    const write = (): void => writeLine(line, this.#host.logger, context?.logger);
    // A logger that throws has nowhere to say so.
    callHook(
      () => scope.runInAsyncScope(() => withBaggage(baggageOfLogger(context?.logger), write)),
      noop,
    );
  }

  /** A load that hangs must not defeat `timeoutMs`. */
  onOverdueLoad(task: PoolTask): void {
    const attempt = this.#attemptOf(task);
    if (attempt.isTimedEarly || !attempt.startTimeout) return;
    attempt.isTimedEarly = true;
    attempt.scope.runInAsyncScope(attempt.startTimeout);
  }

  onSlowLoad(message: string): void {
    this.#outside.scope.runInAsyncScope(() => safeLog(this.#host.logger).warn({}, message));
  }

  onUnreportedCrash(error: PulseBusError): void {
    const log = (): void =>
      safeLog(this.#host.logger).error(
        { err: error.cause },
        'A worker thread stopped between attempts.',
      );
    this.#outside.scope.runInAsyncScope(log);
    processWarnings.onUnreportedCrash(error);
  }

  #attemptOf(task: PoolTask | undefined): RelayedAttempt {
    return (task?.request as Tagged | undefined)?.[ATTEMPT] ?? this.#outside;
  }
}

function dispatch(
  conduit: Conduit,
  method: Exclude<ConduitCall['method'], 'check'>,
  pulses: Pulse[],
  options: SendOptions,
): unknown {
  // Held once more, so that a refusal makes a dead letter as it does for an inline flow.
  if (method === 'sendHeld') return deferSends(() => conduit.send(pulses[0]!, options));
  if (method === 'sendAll') return conduit.sendAll(pulses, options);
  if (method === 'ask') return conduit.ask(pulses[0] as Query<unknown>, options).then(packAnswer);
  return conduit[method](pulses[0]!, options);
}
