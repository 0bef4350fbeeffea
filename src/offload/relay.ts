import type { AsyncResource } from 'node:async_hooks';
import type { Level } from 'pino';
import { captureContext } from '../bus/delivery/async-context';
import type { Conduit } from '../bus/contracts/conduit';
import { markOf, stating } from '../bus/echo';
import type { OffloadHost } from '../bus/contracts/offloader';
import { callHook, noop } from '../core/promises';
import type { FlowContext, SendOptions } from '../pulse/flow-context';
import type { Pulse, Query } from '../pulse/pulse';
import type { CallHandler } from '../workers/open-calls';
import type { PoolTask } from '../workers/pool-task';
import { unpackThrown } from '../workers/thrown';
import { packAnswer } from './answer';
import { BEGUN, LEVEL_KEY, MESSAGE_KEY, ATTEMPT_KEY } from './protocol';
import type { AttemptRequest, LogLine, AttemptBindings, ConduitCall } from './protocol';

/** The attempt that something from a thread belongs to, if any, and its async context. */
interface Sender {
  readonly context: FlowContext | undefined;
  readonly scope: AsyncResource;
  readonly onBegun: (() => void) | undefined;
}

// A symbol key stays behind when the request is cloned.
const SENDER = Symbol('sender');
type Tagged = AttemptRequest & { [SENDER]?: Sender };

/** Marks `request` so that what its task sends and logs is done as if by the flow on this thread. */
export function withSender(
  request: Tagged,
  context: FlowContext,
  onBegun?: () => void,
): AttemptRequest {
  request[SENDER] = senderOf(context, onBegun);
  return request;
}

function senderOf(context: FlowContext | undefined, onBegun?: () => void): Sender {
  return { context, scope: captureContext(), onBegun };
}

/** Carries out, on the main thread, what the Conduit and Logger of a thread forward. */
export class ThreadRelay implements CallHandler {
  readonly #host: OffloadHost;
  readonly #outside = senderOf(undefined);

  constructor(host: OffloadHost) {
    this.#host = host;
  }

  call(
    { method, pulses, options }: ConduitCall,
    task: PoolTask | undefined,
    signal?: AbortSignal,
  ): unknown {
    const { context, scope } = this.#senderOf(task);
    const revived = pulses.map((wire) => this.#host.pulses.revive(wire));
    const conduit = this.#host.conduitFor(context);
    return scope.runInAsyncScope(() => dispatch(conduit, method, revived, { ...options, signal }));
  }

  note(line: LogLine | typeof BEGUN, task: PoolTask | undefined): void {
    const { context, scope, onBegun } = this.#senderOf(task);
    if (line === BEGUN) return onBegun && scope.runInAsyncScope(onBegun);
    // A logger that throws has nowhere to say so.
    callHook(() => scope.runInAsyncScope(() => this.#log(line, context)), noop);
  }

  #senderOf(task: PoolTask | undefined): Sender {
    return (task?.request as Tagged | undefined)?.[SENDER] ?? this.#outside;
  }

  #log({ json, exact, hasOwnLevel }: LogLine, context: FlowContext | undefined): void {
    const {
      [LEVEL_KEY]: level,
      [MESSAGE_KEY]: message,
      [ATTEMPT_KEY]: origin,
      ...fields
    } = JSON.parse(json) as ParsedLine;
    for (const [name, value] of exact) {
      // A string here is the work of a redaction or a serializer in the thread.
      if (name in fields && typeof fields[name] !== 'string') fields[name] = unpackThrown(value);
    }
    let { logger } = this.#host;
    if (origin) logger = context?.logger ?? logger.child(origin);
    if (hasOwnLevel) logger = logger.child({}, { level });
    stating(markOf(context?.logger), () => logger[level](fields, message));
  }
}

type ParsedLine = Record<string, unknown> & {
  [LEVEL_KEY]: Level;
  [MESSAGE_KEY]?: string;
  [ATTEMPT_KEY]?: AttemptBindings;
};

function dispatch(
  conduit: Conduit,
  method: ConduitCall['method'],
  pulses: Pulse[],
  options: SendOptions,
): unknown {
  if (method === 'sendAll') return conduit.sendAll(pulses, options);
  if (method === 'ask') return conduit.ask(pulses[0] as Query<unknown>, options).then(packAnswer);
  return conduit[method](pulses[0]!, options);
}
