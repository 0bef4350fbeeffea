import { randomUUID } from 'node:crypto';
import type { DurableFlow } from '../../../bus/contracts/transport';
import { invalidOption } from '../../../core/options';
import type { Log } from '../../../core/log/safe-log';
import { namedTypesOf } from '../../../pulse/flow';
import { nameOf } from '../../../pulse/pulse';
import { flowNameOf, FlowQueue, queueNameOf } from './flow-queue';
import type { Settings } from './options';
import {
  announceConsumer,
  listFlows,
  registerFlows,
  unregisterFlow,
  type FlowRecord,
} from './registry';
import type { Requests } from './requests';

/** How long a bus counts as a consumer after its last `refresh`. */
const PRESENCE_MS = 20_000;
const DISCARD_STEP = 1000;

/** Another service's running flow that handles a type. */
interface Handler {
  readonly flow: string;
  readonly subscribes: boolean;
}

/** Tells other services of this bus's flows, and warns of pulses that would miss one of theirs. */
export class FlowDirectory {
  readonly #id = randomUUID();
  readonly #root: string;
  /** This bus's own, by queue name. */
  readonly #records: Map<string, FlowRecord>;
  #handlersByType = new Map<string, Handler[]>();
  #abandoned = new Set<string>();
  readonly #warnedOf = new Set<string>();

  constructor(
    flows: readonly DurableFlow[],
    private readonly requests: Requests,
    private readonly settings: Settings,
    private readonly log: Log,
  ) {
    this.#root = `${settings.prefix}:`;
    this.#records = new Map(
      flows.map(({ name, plan, subscribesTo }) => [
        queueNameOf(name),
        { handles: namedTypesOf(plan.type).map(nameOf), subscribesTo },
      ]),
    );
  }

  /** @param replaces Whether to end the subscriptions that these flows no longer have. */
  async register(replaces: boolean): Promise<void> {
    const records = [...this.#records].flatMap(([name, record]) => [name, JSON.stringify(record)]);
    await this.requests.run('register the durable flows', () =>
      registerFlows(this.requests.client, this.#root, [Number(replaces), ...records]),
    );
  }

  /** Reads the flows of the other services, and warns once of each backlog that has no consumer. */
  async refresh(): Promise<void> {
    const pattern = this.#root.replace(/[*?[\]\\]/g, '\\$&');
    const [flows] = await this.requests.run('list the durable flows', () =>
      Promise.all([
        listFlows(this.requests.client, this.#root, [pattern]),
        this.#announce(PRESENCE_MS),
      ]),
    );
    const warned = this.#abandoned;
    this.#abandoned = new Set();
    this.#handlersByType = new Map();
    for (const [name, record, consumers, backlog] of flows) {
      if (this.#records.has(name)) continue;
      const flow = flowNameOf(name);
      if (consumers > 0) this.#learn(flow, record);
      if (consumers > 0 || backlog === 0) continue;
      this.#abandoned.add(name);
      if (warned.has(name)) continue;
      this.log.warn(
        { flow, queued: backlog },
        'Pulses wait in Redis for a durable flow that no process runs. If it was renamed or removed, run it under its old name until they are handled, then call nexus.retire',
      );
    }
  }

  /** Warns, once for each pair, if another service's flow handles the type and will not get it. */
  checkReach(type: string, isPublished: boolean): void {
    for (const { flow, subscribes } of this.#handlersByType.get(type) ?? []) {
      const pair = JSON.stringify([flow, type]);
      if ((isPublished && subscribes) || this.#warnedOf.has(pair)) continue;
      this.#warnedOf.add(pair);
      this.log.warn(
        { flow, type },
        `Another service's durable flow handles this type, and does not get what this bus sends. If it should, list the class in this bus's "publishes", and give that flow "subscribe: true"`,
      );
    }
  }

  async retire(flow: string, discard: boolean): Promise<void> {
    const { requests } = this;
    const what = `retire flow ${flow}`;
    const backlog = await requests.run(what, () =>
      unregisterFlow(requests.client, this.#root, [queueNameOf(flow), Number(discard)]),
    );
    if (backlog > 0) {
      throw invalidOption(
        'Nexus.retire',
        `flow ${flow} still has a backlog of ${backlog}. Run it until that is handled, or pass { discard: true }.`,
      );
    }
    if (!discard) return;
    const queue = new FlowQueue(flow, requests.client, this.settings.prefix);
    try {
      // In steps, since one request for a large backlog would run out of time.
      for (const state of ['prioritized', 'wait', 'delayed', 'failed'] as const) {
        const clean = (): Promise<string[]> => queue.clean(0, DISCARD_STEP, state);
        while ((await requests.run(what, clean)).length === DISCARD_STEP);
      }
      await requests.run(what, () => queue.obliterate({ force: true }));
    } finally {
      await queue.close();
    }
  }

  /** Stops counting as a consumer. */
  leave(): Promise<unknown> {
    return this.#announce(0);
  }

  async #announce(forMs: number): Promise<void> {
    if (!this.settings.consume) return;
    const args = [this.#id, forMs, ...this.#records.keys()];
    await announceConsumer(this.requests.client, this.#root, args);
  }

  #learn(flow: string, record: string): void {
    // Lua writes an empty list as {}.
    const { handles = [], subscribesTo = [] } = JSON.parse(record) as Partial<FlowRecord>;
    const subscribed = Object.values(subscribesTo);
    for (const type of new Set([...Object.values(handles), ...subscribed])) {
      const others = this.#handlersByType.get(type) ?? [];
      this.#handlersByType.set(type, [...others, { flow, subscribes: subscribed.includes(type) }]);
    }
  }
}
