import type { Invoker } from '../../bus/contracts/flow-source';
import { perPulse } from '../../bus/execution/inline';
import { PulseBusError } from '../../core/errors';
import { callFlow, isBatchFlow, type Flow } from '../../pulse/flow';
import { causedError } from '../../toolkits/workers/errors';
import { loadFlowClass } from './load-flow';
import type { WorkerFlowSpec } from './protocol';
import type { ThreadServices } from './thread-services';

/** Loads the flow's module, and builds the flow or, for `scope: 'pulse'`, checks that it can be built. */
export async function buildFlow(spec: WorkerFlowSpec, services: ThreadServices): Promise<Invoker> {
  const type = await loadFlowClass(spec, services.classes);
  const builder = await services.builder(spec);
  let flow: Flow;
  try {
    const build = builder.factoryOf(type);
    if (spec.scope === 'pulse') {
      await builder.check(type);
      return perPulse(build);
    }
    flow = await build();
  } catch (error) {
    const problem = `The worker flow ${spec.name} cannot be built. ${builder.advice}`;
    throw causedError('FLOW_BUILD_FAILED', problem, error);
  }
  const method = isBatchFlow(type) ? 'handleBatch' : 'handle';
  if (typeof Reflect.get(flow, method) !== 'function') {
    const message = `The worker flow ${spec.name} has no ${method} method. Write one.`;
    throw new PulseBusError('INVALID_FLOW', message);
  }
  return (input, context) => callFlow(flow, input, context);
}
