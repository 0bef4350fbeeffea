import type { FlowPlan } from '../../bus/contracts/flow-plan';
import type { FlowSource } from '../../bus/contracts/flow-source';
import type { BusObserver } from '../../bus/reporting/observers';
import type { BusView } from '../../bus/view';
import { lazy } from '../../core/loading/lazy';
import type { Flow } from '../../pulse/flow';
import { AuditFlow, setupOf } from './audit-flow';
import type { Trail } from './trail';

const trailModule = lazy<typeof import('./trail')>(() => require('./trail'));

/** Gives each `AuditFlow` of one bus a `Trail`, which observes the bus from its first send. */
export class Trails implements BusObserver {
  readonly #trails = new Map<Flow, { trail: Trail; stopObserving: () => void }>();
  readonly #stopLooking: () => void;

  constructor(
    private readonly bus: BusView,
    source: FlowSource,
  ) {
    // A pulse is copied when it is sent, and that may be before `start` has built any flow.
    this.#stopLooking = bus.observe({
      sending: (call) => {
        for (const flow of source.instancesOf?.(AuditFlow) ?? [])
          if (!this.#trails.has(flow)) this.#trailOf(flow)?.sending(call);
      },
    });
  }

  flowBuilt(flow: Flow, plan: FlowPlan): Promise<void> | undefined {
    return this.#trailOf(flow)?.open(plan);
  }

  started(): void {
    this.#stopLooking();
    // A container may have built an instance that then gave way to another.
    for (const { trail, stopObserving } of this.#trails.values())
      if (!trail.isOpen) stopObserving();
  }

  #trailOf(flow: Flow): Trail | undefined {
    const known = this.#trails.get(flow);
    const setup = setupOf(flow);
    if (known || !setup) return known?.trail;
    const isSubclassed = flow.handle !== AuditFlow.prototype.handle;
    const { Trail } = trailModule();
    const trail = new Trail(this.bus, setup.options, setup.lines, flow, isSubclassed);
    setup.trails.set(this.bus.host, trail);
    this.#trails.set(flow, { trail, stopObserving: this.bus.observe(trail) });
    return trail;
  }
}
