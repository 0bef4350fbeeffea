import { ownOptionsOf } from '../../bus/contracts/flow-plan';
import type { FlowRegistration } from '../../bus/contracts/flow-source';
import { recorderSourceOf } from '../../bus/recorders';
import type { Flow, FlowClass } from '../../pulse/flow';
import { mergeOptions } from '../../pulse/flow-options';
import type { Container } from './container';

/** The instances of a container's recorder flows. One class may have several, each a flow of its own. */
export class ContainerRecorders {
  readonly #configured: Flow[] = [];
  /** Those that were only listed by class, and that the container has yet to be asked for. */
  readonly #unbuilt = new Map<FlowClass, FlowRegistration>();
  readonly #built = new Map<FlowClass, Flow>();

  constructor(private readonly container: Container) {}

  addClass(registration: FlowRegistration): void {
    this.#unbuilt.set(registration.type, registration);
  }

  /** It takes the place of one with the same name and destination. */
  addInstance(flow: Flow): void {
    const { name, destination } = recorderSourceOf(flow)!;
    const index = this.#configured
      .map(recorderSourceOf)
      .findIndex((other) => other!.name === name && other!.destination === destination);
    this.#configured[index < 0 ? this.#configured.length : index] = flow;
  }

  /** One registration for each instance of the class, all with its options. */
  expand(registration: FlowRegistration): FlowRegistration[] {
    const instances = this.#instancesOf(registration.type);
    if (instances.length === 0) return [registration];
    return instances.map((flow) => ({
      ...registration,
      options: mergeOptions(registration.options, { name: recorderSourceOf(flow)?.name }),
      singleton: () => flow,
    }));
  }

  buildAll(): Flow[] {
    for (const [type, registration] of this.#unbuilt) {
      this.#unbuilt.delete(type);
      const { worker, durable, scope } = ownOptionsOf(registration);
      if (worker || durable || scope === 'pulse' || this.#instancesOf(type).length > 0) continue;
      try {
        this.#built.set(type, this.container.get(type));
      } catch {
        // `start` builds it, or says why it cannot.
      }
    }
    return [...this.#configured, ...this.#built.values()];
  }

  #instancesOf(type: FlowClass): Flow[] {
    const configured = this.#configured.filter(({ constructor }) => constructor === type);
    const built = this.#built.get(type);
    return configured.length === 0 && built ? [built] : configured;
  }
}
