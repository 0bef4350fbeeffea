import { perPulse } from '../bus/execution/inline';
import type { Invoker } from '../bus/contracts/flow-source';
import { PulseBusError } from '../core/errors';
import { callFlow, Flow, isBatchFlow, namedTypesOf, type FlowClass } from '../pulse/flow';
import { isOrExtends } from '../pulse/pulse';
import { exportsOf, loadModule } from '../workers/load-module';
import { causedError } from '../workers/thrown';
import { checkResolvable, type Container } from './container';
import { dependenciesOf } from './dependencies';
import type { WorkerFlowSpec } from './protocol';
import type { ThreadServices } from './thread-services';

/** Loads the flow's module, and builds the flow or, for `scope: 'pulse'`, checks that it can be built. */
export async function buildFlow(spec: WorkerFlowSpec, services: ThreadServices): Promise<Invoker> {
  const module = await loadModule(spec.path);
  const type = findClass(module, spec);
  services.classes.addExportsOf(module);
  services.classes.addNamed(namedTypesOf(type));
  const container = await services.container(spec);
  let flow: Flow;
  try {
    if (!container.isBound(type)) bindFlow(container, type);
    if (spec.scope === 'pulse') {
      await checkResolvable(container, type);
      return perPulse(() => container.getAsync<Flow>(type));
    }
    flow = await container.getAsync<Flow>(type);
  } catch (error) {
    const problem = `The worker flow ${spec.name} cannot be built. A thread's container holds only Conduit, Logger and what the workers.setup module binds, and each parameter needs its @inject(…), or Nest's @Inject(…)`;
    throw causedError('FLOW_BUILD_FAILED', problem, error);
  }
  const method = isBatchFlow(type) ? 'handleBatch' : 'handle';
  if (typeof Reflect.get(flow, method) !== 'function') {
    const message = `The worker flow ${spec.name} has no ${method} method. Write one.`;
    throw new PulseBusError('INVALID_FLOW', message);
  }
  return (input, context) => callFlow(flow, input, context);
}

/** A class with Nest's `@Injectable()`, and none of Inversify's decorators, is injected as Nest would. */
function bindFlow(container: Container, type: FlowClass): void {
  const dependencies = dependenciesOf({ useClass: type });
  const isForNest =
    Reflect.hasMetadata('__injectable__', type) &&
    !Reflect.getMetadataKeys(type).some((key) => String(key).startsWith('@inversifyjs/')) &&
    dependencies.length >= type.length &&
    dependencies.every(({ token }) => token !== undefined);
  if (!isForNest) return void container.bind(type).to(type).inTransientScope();
  container.bind(type).toResolvedValue(
    (...values) => new type(...values),
    dependencies.map(({ token, optional }) => ({ serviceIdentifier: token, optional })),
  );
}

function findClass(module: unknown, { name, className, path }: WorkerFlowSpec): FlowClass {
  const exported = exportsOf(module);
  const type = [exported.get(className), ...exported.values()].find(
    (value) => typeof value === 'function' && value.name === className,
  );
  if (isOrExtends(type, Flow)) return type as FlowClass;
  const problem = type
    ? `its ${className} does not extend the Flow of this copy of pulsebus. Leave pulsebus out of the module's bundle, and install it once`
    : `it does not export the class ${className}. Export the class from there, or set "worker" to the module that does`;
  throw new PulseBusError('INVALID_FLOW', `The worker flow ${name} names ${path}, but ${problem}.`);
}
