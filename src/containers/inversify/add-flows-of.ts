import { buildError, perPulse } from '../../bus/execution/inline';
import { describe } from '../../core/describe';
import { dispose } from '../../core/dispose';
import { PulseBusError } from '../../core/errors';
import type { ServiceClass, ServiceFlow } from '../../bus/contracts/service-flow';
import { serviceFlowsOf } from '../wiring/service-flows';
import { checkResolvable } from '../../features/offload/container';
import { Saga, type SagaClass } from '../../features/sagas/saga';
import type { Flow } from '../../pulse/flow';
import { isOrExtends } from '../../pulse/pulse';
import { containerOf, type Container, type ContainerLike, type Token } from './container';
import { ContainerFlows } from './container-flows';

/**
 * Registers each `@OnPulse` method of a service as a flow. A service that is not bound yet is bound
 * as a singleton. Registering it again has no effect.
 *
 * @example
 * addPulseBus(container);
 * addFlowsOf(container, Notifications);
 */
export function addFlowsOf(
  container: ContainerLike,
  service: abstract new (...args: never[]) => object,
): void {
  const target = containerOf('addFlowsOf', container);
  const methods = typeof service === 'function' ? serviceFlowsOf(service) : [];
  if (methods.length === 0) {
    throw new PulseBusError(
      'INVALID_FLOW',
      `addFlowsOf takes a class with an @OnPulse method, but got ${describe(service)}. For a class that extends Flow, use addFlow.`,
    );
  }
  const flows = ContainerFlows.of(target);
  if (flows.declared().some(({ type }) => type === methods[0]!.type)) return;
  const binding = new ServiceBinding(target, service);
  for (const method of methods) {
    // The flow is a singleton to the bus, since only the built service shows what its scope is.
    target.bind(method.type).toDynamicValue(() => binding.flowOf(method));
    flows.add(method.type, { ...method.options, scope: 'singleton' });
  }
}

/**
 * Registers a saga. One that is not bound yet is bound as a singleton. Registering it again has no effect.
 *
 * @example
 * addPulseBus(container, { transport });
 * addSaga(container, Checkout);
 */
export function addSaga(container: ContainerLike, saga: SagaClass): void {
  containerOf('addSaga', container);
  if (isOrExtends(saga, Saga)) return addFlowsOf(container, saga);
  const message = `addSaga takes a class that extends Saga, but got ${describe(saga)}.`;
  throw new PulseBusError('INVALID_FLOW', message);
}

/** Gets a service from its container, in the scope that it is bound in. */
class ServiceBinding {
  /** Gives a new instance each time, unless the user has bound the service otherwise. */
  readonly #transient: Token<object>;
  #singleton: Promise<object | undefined> | undefined;

  constructor(
    private readonly container: Container,
    private readonly service: ServiceClass,
  ) {
    this.#transient = container.isBound(service) ? service : Symbol(service.name);
    if (this.#transient === service) return;
    try {
      container.bind(service).to(service).inSingletonScope();
      container.bind(this.#transient).to(service).inTransientScope();
    } catch (cause) {
      throw buildError(service.name, cause);
    }
  }

  async flowOf(method: ServiceFlow): Promise<Flow> {
    const { scope } = method.options;
    if (scope === 'singleton') return method.on(await this.container.getAsync(this.service));
    if (scope === 'pulse' && this.#transient !== this.service) {
      await checkResolvable(this.container, this.#transient);
      return this.#perAttempt(method);
    }
    const singleton = await (this.#singleton ??= this.#findSingleton());
    if (!singleton) return this.#perAttempt(method);
    if (scope !== 'pulse') return method.on(singleton);
    throw new PulseBusError(
      'INVALID_FLOW',
      `It has scope 'pulse', but ${this.service.name} is bound as a singleton. Bind it inTransientScope(), or leave the binding to addFlowsOf.`,
    );
  }

  #perAttempt(method: ServiceFlow): Flow {
    const build = async (): Promise<Flow> =>
      method.owning(await this.container.getAsync(this.#transient));
    return new method.type(perPulse(build));
  }

  /** Inversify does not tell a binding's scope, so this asks for the service twice. */
  async #findSingleton(): Promise<object | undefined> {
    try {
      const first = await this.container.getAsync(this.service);
      const second = await this.container.getAsync(this.service);
      if (first === second) return first;
      await Promise.all([dispose(first), dispose(second)]);
      return undefined;
    } catch (error) {
      // `start` may be called again, once the binding has been mended.
      this.#singleton = undefined;
      throw error;
    }
  }
}
