import { ownOptionsOf } from '../../bus/contracts/flow-plan';
import { instanceNameOf, type FlowRegistration } from '../../bus/contracts/flow-source';
import type { Flow, FlowClass } from '../../pulse/flow';
import { mergeOptions } from '../../pulse/flow-options';
import type { Container } from './container';

/** A container's flows that exist before `start`. A class may have several, each a flow of its own. */
export class FlowInstances {
  readonly #given: Flow[] = [];
  /** What the container gave for a class when it was asked early: nothing, if it failed. */
  readonly #built = new Map<FlowClass, Flow[]>();

  constructor(private readonly container: Container) {}

  /** `flow` takes the place of the first instance that it `replaces`. */
  add(flow: Flow, replaces: (other: Flow) => boolean): void {
    const index = this.#given.findIndex(replaces);
    this.#given[index < 0 ? this.#given.length : index] = flow;
  }

  /** One registration for each instance of the class, all with its options. */
  expand(registration: FlowRegistration): FlowRegistration[] {
    const instances = this.#of(registration.type);
    if (instances.length === 0) return [registration];
    return instances.map((flow) => ({
      ...registration,
      options: mergeOptions(registration.options, { name: instanceNameOf(flow) }),
      singleton: () => flow,
    }));
  }

  /** The instances of the class. If it has none and is an inline singleton, the container is asked once. */
  build(registration: FlowRegistration): Flow[] {
    const { type } = registration;
    const { worker, durable, scope } = ownOptionsOf(registration);
    const isInline = !worker && !durable && scope !== 'pulse';
    if (isInline && this.#of(type).length === 0 && !this.#built.has(type)) {
      this.#built.set(type, []);
      try {
        this.#built.set(type, [this.container.get(type)]);
      } catch {
        // `start` builds it, or says why it cannot.
      }
    }
    return this.#of(type);
  }

  #of(type: FlowClass): Flow[] {
    const given = this.#given.filter(({ constructor }) => constructor === type);
    return given.length > 0 ? given : (this.#built.get(type) ?? []);
  }
}
