import { ownOptionsOf } from '../../bus/contracts/flow-plan';
import { buildError } from '../../bus/execution/inline';
import type { FlowFactory, FlowRegistration, FlowSource } from '../../bus/contracts/flow-source';
import { PulseBusError } from '../../core/errors';
import { isBareToken } from '../../hosting/hosted-service';
import { checkResolvable } from '../../features/offload/container';
import { checkFlowClass, Flow, type FlowClass } from '../../pulse/flow';
import { declaredOptionsOf, mergeOptions, type FlowOptions } from '../../pulse/flow-options';
import { isOrExtends } from '../../pulse/pulse';
import { wasBound, type Container } from './container';
import { FlowInstances } from './flow-instances';

const byContainer = new WeakMap<Container, ContainerFlows>();

/** The flows of one Inversify container. */
export class ContainerFlows implements FlowSource {
  /** Whether the bus has taken its flows, so that one added now would never run. */
  isTaken = (): boolean => false;
  readonly #added = new Map<FlowClass, FlowRegistration>();
  readonly #instances: FlowInstances;
  /** What `instancesOf` has given since the last flow was added. */
  readonly #byBase = new Map<FlowClass, Flow[]>();
  /** The classes whose binding was made here, and not by the user. */
  readonly #boundHere = new Set<FlowClass>();

  private constructor(private readonly container: Container) {
    this.#instances = new FlowInstances(container);
  }

  static of(container: Container): ContainerFlows {
    if (!byContainer.has(container)) byContainer.set(container, new ContainerFlows(container));
    return byContainer.get(container)!;
  }

  add(type: FlowClass, given: FlowOptions | undefined): void {
    if (this.isTaken()) {
      throw new PulseBusError(
        'INVALID_FLOW',
        `Flow ${type.name} was added after the bus had started. Add every flow before start.`,
      );
    }
    const options = mergeOptions(this.#added.get(type)?.options, given);
    if (!ownOptionsOf({ type, options }).worker) this.#bind(type);
    this.#added.set(type, {
      type,
      options,
      singleton: () => this.container.getAsync(type),
      factory: () => this.#factoryOf(type),
    });
    this.#byBase.clear();
  }

  /** Adds an instance, which takes the place of its class, and of an earlier one that it `replaces`. */
  addInstance(flow: Flow, replaces: (other: Flow) => boolean): void {
    const type = flow.constructor as FlowClass;
    if (!wasBound(this.container, type)) this.container.bind(type).toConstantValue(flow);
    this.add(type, { scope: 'singleton' });
    this.#instances.add(flow, replaces);
  }

  instancesOf(base: FlowClass): Flow[] {
    let instances = this.#byBase.get(base);
    if (instances) return instances;
    const registrations = [...this.#added.values()].filter(({ type }) => isOrExtends(type, base));
    instances = registrations.flatMap((one) => this.#instances.build(one));
    this.#byBase.set(base, instances);
    return instances;
  }

  declared(): FlowRegistration[] {
    return [...this.#added.values()].flatMap((one) => this.#instances.expand(one));
  }

  async discover(): Promise<FlowRegistration[]> {
    let bound: Flow[];
    try {
      bound = wasBound(this.container, Flow) ? await this.container.getAllAsync(Flow) : [];
    } catch (cause) {
      throw buildError('bound with bind(Flow)', cause);
    }
    const others = [...new Set(bound)].filter(
      (flow) => !isBareToken(flow, Flow) && !this.#added.has(flow?.constructor as FlowClass),
    );
    return [...this.declared(), ...others.map(registrationOfBound)];
  }

  #bind(type: FlowClass): void {
    if (wasBound(this.container, type)) return;
    try {
      this.container.bind(type).to(type).inSingletonScope();
    } catch (cause) {
      throw buildError(type.name, cause);
    }
    this.#boundHere.add(type);
  }

  /** Each `get` is one request scope, so no child container is needed. */
  async #factoryOf(type: FlowClass): Promise<FlowFactory> {
    const { container } = this;
    const token = this.#boundHere.has(type) ? Symbol(type.name) : type;
    if (token !== type) container.bind(token).to(type).inTransientScope();
    await checkResolvable(container, token);
    const seen = new WeakSet<Flow>();
    return async () => {
      const flow = await container.getAsync<Flow>(token);
      if (seen.has(flow)) {
        throw new PulseBusError(
          'INVALID_FLOW',
          `Flow ${type.name} has scope 'pulse', but the container gave the same instance twice. Bind it inTransientScope(), or leave the binding to addFlow.`,
        );
      }
      seen.add(flow);
      return flow;
    };
  }
}

function registrationOfBound(flow: Flow): FlowRegistration {
  const type: unknown = flow?.constructor;
  checkFlowClass('bind(Flow).to', type);
  const { worker, scope } = declaredOptionsOf(type);
  if (worker !== undefined || scope === 'pulse') {
    throw new PulseBusError(
      'INVALID_FLOW',
      `bind(Flow) registers an inline singleton, but ${type.name} asks for ${worker ? 'a worker' : "scope 'pulse'"}. Register it with addFlow.`,
    );
  }
  return {
    type,
    options: { scope: 'singleton' },
    singleton: () => flow,
    factory: () => () => flow,
  };
}
