import { messageOf } from '../../core/describe';
import { dispose } from '../../core/dispose';
import { PulseBusError } from '../../core/errors';
import { safeLog } from '../../core/log/safe-log';
import { callFlow, type Flow } from '../../pulse/flow';
import type { Pulse } from '../../pulse/pulse';
import type { FlowPlan } from '../contracts/flow-plan';
import type { FlowFactory, FlowRegistration, Invoker } from '../contracts/flow-source';

/** A flow that is ready to run. `instance` is there only if one serves all its pulses. */
export interface BuiltFlow {
  readonly invoker: Invoker;
  readonly instance?: Flow;
}

/** Builds a flow that runs on this thread. */
export async function buildInline(
  registration: FlowRegistration,
  { name, scope, batch }: FlowPlan,
): Promise<BuiltFlow> {
  try {
    if (scope === 'pulse') return { invoker: perPulse(await registration.factory()) };
    const instance = await registration.singleton();
    const invoker: Invoker = batch
      ? (input, context) => callFlow(instance, input, context)
      : (pulse, context) => instance.handle(pulse as Pulse, context);
    return { instance, invoker };
  } catch (cause) {
    throw buildError(name, cause);
  }
}

export function buildError(flow: string, cause: unknown): PulseBusError {
  return new PulseBusError(
    'FLOW_BUILD_FAILED',
    `Flow ${flow} cannot be built. Check that the container has each of its dependencies, and that it is told which to inject. ${messageOf(cause)}`,
    { cause },
  );
}

/** Builds a flow for each attempt, and disposes of it after. */
export function perPulse(build: FlowFactory): Invoker {
  return async (input, context) => {
    const instance = await build(input, context);
    try {
      return await callFlow(instance, input, context);
    } finally {
      try {
        await dispose(instance);
      } catch (err) {
        // Failing the attempt would repeat work that is done, or hide the flow's own error.
        safeLog(context.logger).error({ err }, 'Disposing of the flow failed');
      }
    }
  };
}
