import { PulseBusError } from '../../core/errors';
import type { Log } from '../../core/log/safe-log';
import { immediate } from '../../core/options';
import { isBatchFlow, matchedTypesOf, namedTypesOf, type Flow } from '../../pulse/flow';
import { isOrExtends, nameOf, typeOf } from '../../pulse/pulse';
import type { Pulse, PulseType } from '../../pulse/pulse';
import { TypeIndex } from '../../pulse/type-index';
import { isObserverFlow } from '../contracts/observer-flow';
import type { LaneState } from '../delivery/lane';
import { DurableLane } from '../lanes/durable-lane';
import type { Lane } from '../lanes/lane';
import { MemoryLane } from '../lanes/memory-lane';

/** A program with this many pulse classes most likely makes them as it runs. */
const MANY_CLASSES = 50_000;

/** A flow that has been built: its lane, and what `canHandle` is called on. */
export interface Destination {
  readonly lane: Lane;
  readonly matcher: Flow;
}

/** Lanes, sorted by where their pulses wait. */
export interface Targets {
  readonly lanes: readonly MemoryLane[];
  readonly durable: readonly DurableLane[];
  readonly isPublished: boolean;
  /** Whether the pulse goes to the transport. */
  readonly isStored: boolean;
}

/** Where the pulses of one class go. */
export interface Route extends Targets {
  readonly type: PulseType;
  /** The flows that name this very class in `Flow.of`, and so can answer it. */
  readonly answerers: readonly Lane[];
  /** Whether one of its flows rejects a pulse when full. */
  readonly rejects: boolean;
  /** Whether it matches no flow, or only observers. */
  readonly unrouted: boolean;
}

/** Asks the flows about each pulse class once. */
export class Router {
  readonly #flows = new TypeIndex<Destination>();
  readonly #routes = new Map<PulseType, Route>();
  /** A pulse's prototype takes no lookup, where its class takes a slow one once there are many. */
  readonly #byPrototype = new Map<unknown, Route>();

  constructor(
    private readonly publishes: readonly PulseType[],
    private readonly log: Log,
  ) {}

  get destinations(): readonly Destination[] {
    return this.#flows.items;
  }

  /** The classes that have been routed since the last flow was added. */
  get types(): Iterable<PulseType> {
    return this.#routes.keys();
  }

  add(destinations: readonly Destination[]): void {
    // A flow that keeps the `canHandle` of `Flow.of` is asked only about the classes that it names.
    for (const one of destinations) this.#flows.add(one, matchedTypesOf(one.matcher));
    this.#routes.clear();
    this.#byPrototype.clear();
  }

  routeOf(pulse: Pulse): Route {
    return this.#byPrototype.get(Object.getPrototypeOf(pulse)) ?? this.#learnRouteOf(pulse);
  }

  routeOfType(type: PulseType): Route {
    const known = this.#routes.get(type);
    if (known) return known;
    const failures: object[] = [];
    const matches = this.#flows.find(type).filter(({ lane, matcher }) => {
      try {
        return immediate('canHandle', matcher.canHandle(type));
      } catch (err) {
        failures.push({ err, flow: lane.plan.name, pulseType: nameOf(type) });
        return false;
      }
    });
    const route = this.#routeTo(matches, type);
    this.#routes.set(type, route);
    // These come last, since a log line may itself become a pulse of this class.
    for (const failure of failures)
      this.log.error(failure, 'canHandle threw, so the flow does not get this class of pulse');
    if (this.#routes.size === MANY_CLASSES) {
      const advice = 'The bus keeps a route for every pulse class. Declare each class once';
      this.log.warn({ classes: MANY_CLASSES }, advice);
    }
    return route;
  }

  #learnRouteOf(pulse: Pulse): Route {
    const route = this.routeOfType(typeOf(pulse));
    this.#byPrototype.set(Object.getPrototypeOf(pulse), route);
    return route;
  }

  #routeTo(matches: readonly Destination[], type: PulseType): Route {
    const all = matches.map(({ lane }) => lane);
    const isPublished = this.publishes.some((base) => isOrExtends(type, base));
    const { lanes, durable, isStored } = targetsOf(all, isPublished);
    return {
      type,
      lanes,
      durable,
      isPublished,
      isStored,
      answerers: all.filter(
        ({ plan }) => !isBatchFlow(plan.type) && namedTypesOf(plan.type).includes(type),
      ),
      rejects: lanes.some(({ plan }) => plan.whenFull === 'reject'),
      unrouted: all.every(({ plan }) => isObserverFlow(plan.type)),
    };
  }
}

export function targetsOf(all: readonly LaneState[], isPublished = false): Targets {
  const lanes = all.filter((lane) => lane instanceof MemoryLane);
  const durable = all.filter((lane) => lane instanceof DurableLane);
  return { lanes, durable, isPublished, isStored: isPublished || durable.length > 0 };
}

/** The one flow that answers the queries on `route`. Throws `NO_ANSWER` for none or several. */
export function answererOf({ type, answerers }: Route): Lane {
  if (answerers.length === 1) return answerers[0]!;
  const names = answerers.map(({ plan }) => plan.name).join(', ');
  throw new PulseBusError(
    'NO_ANSWER',
    answerers.length === 0
      ? `No flow answers ${nameOf(type)}. Add one that extends Flow.of(${type.name}).`
      : `${answerers.length} flows answer ${nameOf(type)}: ${names}. Only one may name it in Flow.of; the others can observe it through canHandle.`,
  );
}
