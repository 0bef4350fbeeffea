import { FLOW_ROLE, roleOf, type FlowRole } from '../../bus/contracts/flow-role';
import type { Invoker } from '../../bus/contracts/flow-source';
import type { Attempt } from '../../bus/delivery/attempt';
import { serviceFlow, type ServiceFlow } from '../../bus/contracts/service-flow';
import { lazy } from '../../core/loading/lazy';
import type { FlowClass } from '../../pulse/flow';
import { isOrExtends } from '../../pulse/pulse';
import { SagaDefinition } from './definition';
import { Saga, type SagaClass } from './saga';

// An app that has no saga loads none of the code that runs one.
const steps = lazy<typeof import('./step')>(() => require('./step'));

interface SagaRole extends FlowRole {
  readonly definition: SagaDefinition;
}

const byClass = new WeakMap<object, ServiceFlow>();

/** The durable flow that runs a saga's steps, if `type` is a saga. Each call gives the same one. */
export function sagaFlowOf(type: unknown): ServiceFlow | undefined {
  if (!isOrExtends(type, Saga)) return undefined;
  const saga = type as SagaClass;
  if (!byClass.has(saga)) byClass.set(saga, flowOf(new SagaDefinition(saga)));
  return byClass.get(saga);
}

export function definitionOf(flow: FlowClass): SagaDefinition | undefined {
  return (roleOf(flow) as Partial<SagaRole> | undefined)?.definition;
}

function flowOf(definition: SagaDefinition): ServiceFlow {
  const { type, pulseTypes: types, flowOptions: options, keyField } = definition;
  const invokerOf =
    (service: object): Invoker =>
    (_, context) =>
      steps()
        .Step.of(context as Attempt)!
        .run(service as Saga, context);
  const flow = serviceFlow({ name: type.name, key: 'initialState', types, options, invokerOf });
  const attributesOf: FlowRole['attributesOf'] = (pulse) => steps().Step.ofPulse(pulse)?.attributes;
  const role: SagaRole = { kind: 'saga', keyField, attributesOf, definition };
  Object.assign(flow.type, { [FLOW_ROLE]: role });
  return flow;
}
