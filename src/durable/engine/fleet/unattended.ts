import type { FleetView } from './fleet-view';
import type { FlowQueue } from '../flow-queue';
import type { EngineParts } from '../parts';
import type { Ask } from '../requests';

const COUNT_MS = 5000;

/** Warns of pulses that no flow will get: a backlog that nobody runs, or a type that is not published. */
export class Unattended {
  #unconsumed: readonly FlowQueue[] = [];
  #abandoned = new Set<string>();
  #countsFrom = -Infinity;
  /** Other services' running flows, by the type that they handle. */
  #handlers = new Map<string, Map<string, { subscribes: boolean }>>();
  readonly #warnedOf = new Set<string>();

  constructor(
    private readonly parts: EngineParts,
    private readonly queues: readonly FlowQueue[],
    private readonly stuckAfterMs: number,
  ) {}

  /** Only this bus's own flows count: that another service is down must not fail this one's probe. */
  get problems(): string[] {
    return this.#unconsumed.flatMap(({ flow, isPaused, depth: { queued, oldestWaitingMs } }) =>
      isPaused || oldestWaitingMs < this.stuckAfterMs
        ? []
        : `No process runs flow ${flow.name}, and it has ${queued} queued, the oldest for over ${this.stuckAfterMs} ms.`,
    );
  }

  async look(view: FleetView, ask: Ask): Promise<void> {
    this.#unconsumed = this.queues.filter(({ name }) => view.countConsumers(name) === 0);
    const own = new Set(this.queues.map(({ name }) => name));
    const others = [...view.flows.keys()].filter((name) => !own.has(view.storedNameOf(name)));
    this.#handlers = new Map();
    for (const flow of others) {
      for (const { types, subscribesTo } of view.consumersOf(flow)) {
        for (const [type] of types) {
          const flows = this.#handlers.get(type) ?? new Map<string, { subscribes: boolean }>();
          this.#handlers.set(type, flows.set(flow, { subscribes: subscribesTo.includes(type) }));
        }
      }
    }
    const now = this.parts.upkeepClock.now();
    if (now < this.#countsFrom) return;
    this.#countsFrom = now + COUNT_MS;
    await this.#warnOfBacklogs(
      others.filter((name) => view.countConsumers(view.storedNameOf(name)) === 0),
      ask,
    );
  }

  /** Warns, once for each pair, if another service's flow handles the type and will not get it. */
  checkReach(type: string, isPublished: boolean): void {
    for (const [flow, { subscribes }] of this.#handlers.get(type) ?? []) {
      if (isPublished && subscribes) continue;
      const pair = JSON.stringify([flow, type]);
      if (this.#warnedOf.has(pair)) continue;
      this.#warnedOf.add(pair);
      this.parts.log.warn(
        { flow, type },
        `Another service's durable flow handles this type, and does not get what this bus sends. If it should, list the class in this bus's "publishes", and give that flow "subscribe: true"`,
      );
    }
  }

  /** A flow that has been warned of is not counted again until it has had a consumer. */
  async #warnOfBacklogs(unconsumed: readonly string[], ask: Ask): Promise<void> {
    const { store, log } = this.parts;
    const flows = unconsumed.filter((flow) => !this.#abandoned.has(flow));
    this.#abandoned = new Set(unconsumed.filter((flow) => this.#abandoned.has(flow)));
    const counts = flows.length > 0 ? await ask((call) => store.counts(flows, call)) : [];
    for (const [index, { delayed, waiting, retrying, running }] of counts.entries()) {
      const [flow, queued] = [flows[index]!, delayed + waiting + retrying + running];
      if (queued === 0) continue;
      this.#abandoned.add(flow);
      log.warn(
        { flow, queued },
        'Pulses wait for a durable flow that no process runs. If it was renamed, give the new flow "formerNames". If it was removed, call nexus.retire',
      );
    }
  }
}
