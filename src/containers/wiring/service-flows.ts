import type { ServiceClass, ServiceFlow } from '../../bus/contracts/service-flow';
import { methodFlowsOf } from '../../features/handlers/method-flows';
import { sagaFlowOf } from '../../features/sagas/saga-flow';

/** The flows that a service's decorators declare: its saga, if it is one, and its `@OnPulse` methods. */
export function serviceFlowsOf(service: ServiceClass): readonly ServiceFlow[] {
  const saga = sagaFlowOf(service);
  return saga ? [saga, ...methodFlowsOf(service)] : methodFlowsOf(service);
}
