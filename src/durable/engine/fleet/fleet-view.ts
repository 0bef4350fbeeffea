import { isHiddenQueue } from '../../../bus/contracts/hidden-queue';
import type { Directory, StoredFlow } from '../../store/directory';
import type { FlowPresence, Presence } from './presence';

/** The stored flows and the running processes, as they were at one reading. */
export class FleetView {
  readonly flows: ReadonlyMap<string, StoredFlow>;
  readonly #consumers = new Map<string, FlowPresence[]>();

  constructor(
    { flows }: Pick<Directory, 'flows'>,
    readonly processes: readonly Presence[],
  ) {
    this.flows = new Map(
      flows.flatMap((one) => (isHiddenQueue(one.name) ? [] : [[one.name, one]])),
    );
    for (const flow of processes.flatMap(({ flows }) => flows)) {
      const name = this.storedNameOf(flow.name);
      this.#consumers.set(name, [...this.consumersOf(name), flow]);
    }
  }

  /** The name that a flow's rows are stored under. */
  storedNameOf(flow: string): string {
    return this.flows.get(flow)?.renamedTo ?? flow;
  }

  formerNamesOf(flow: string): string[] {
    return [...this.flows.values()].flatMap(({ name, renamedTo }) =>
      renamedTo === flow ? name : [],
    );
  }

  /** The flow as each process that consumes it has it, but for processes of earlier releases. */
  consumersOf(flow: string): readonly FlowPresence[] {
    return this.#consumers.get(flow) ?? [];
  }

  countConsumers(flow: string): number {
    return this.consumersOf(flow).length + (this.flows.get(flow)?.olderConsumers ?? 0);
  }
}
