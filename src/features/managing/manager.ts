import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import type { Fleet, FleetFlow, Manager } from '../../bus/contracts/managing';
import type { BusHealth } from '../../bus/contracts/stats';
import type { BusView } from '../../bus/view';
import { checkValue, invalidOption } from '../../core/options';
import { BusDeadLetters } from './dead-letters';
import { aFlow, type FlowRef } from './filters';
import { BusPending, type TransactionFinder } from './pending';
import { Scope } from './scope';

/** Lets a Nexus see and change the pulses of its memory and of its transport. */
export class BusManager implements Manager {
  readonly pending: BusPending;
  readonly deadLetters: BusDeadLetters;
  readonly #madeAt = Date.now();
  #id: string | undefined;

  constructor(
    private readonly bus: BusView,
    transactionOf: TransactionFinder,
  ) {
    this.pending = new BusPending(bus, transactionOf);
    this.deadLetters = new BusDeadLetters(bus);
  }

  async setPaused(flow: FlowRef, isPaused: boolean): Promise<void> {
    const action = isPaused ? 'pause' : 'resume';
    const owner = `Nexus.${action}Everywhere`;
    checkValue(owner, 'flow', flow, aFlow);
    const scope = new Scope(this.bus, flow);
    const inMemory = scope.plans.find(({ durable }) => !durable);
    if (inMemory) {
      const problem = `flow ${inMemory.name} is not durable, so no other process shares it. Use ${action}.`;
      throw invalidOption(owner, problem);
    }
    await scope.withStore(async (stored) => {
      for (const name of scope.durable) {
        await stored.setPaused(name, isPaused);
        this.bus.report({ action, filter: { flow: name } });
      }
    });
  }

  async fleet(health: () => BusHealth): Promise<Fleet> {
    if (this.bus.settings.transport) return this.bus.withSession(({ stored }) => stored.fleet());
    const { flows, problems } = health();
    const own = { id: (this.#id ??= randomUUID()), host: hostname(), pid: process.pid };
    return {
      processes: [
        { ...own, startedAt: new Date(this.#madeAt), flows: Object.keys(flows), problems },
      ],
      flows: Object.fromEntries(this.#flowsInMemory(flows)),
    };
  }

  #flowsInMemory(health: BusHealth['flows']): [string, FleetFlow][] {
    const { pending, flows } = this.bus;
    const counts = pending.counts();
    return flows.map(({ plan: { name }, queued, postponed = 0, running }) => {
      const { oldestWaitingMs, paused } = health[name]!;
      const own = { waiting: queued - postponed, running, oldestWaitingMs, paused, consumers: 1 };
      return [name, { ...own, ...counts.get(name)! }];
    });
  }
}
