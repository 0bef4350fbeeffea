import type { Log } from '../../core/safe-log';
import { PulseBusError } from '../../core/errors';
import { isBatchFlow, namedTypesOf, type Flow } from '../../pulse/flow';
import { nameOf, typeOf, type Pulse, type PulseType } from '../../pulse/pulse';
import { DurableLane } from '../lanes/durable-lane';
import { Lane } from '../lanes/memory-lane';
import { isTrail } from '../contracts/trail';

export type AnyLane = Lane | DurableLane;

/** A flow that has been built: its lane, and what `canHandle` is called on. */
export interface Destination {
  readonly lane: AnyLane;
  readonly matcher: Flow;
}

/** Where the pulses of one class go. */
export interface Route {
  readonly type: PulseType;
  readonly lanes: readonly Lane[];
  readonly durable: readonly DurableLane[];
  /** The flows that name this very class in `Flow.of`, and so can answer it. */
  readonly answerers: readonly AnyLane[];
  /** Whether one of its flows rejects a pulse when full. */
  readonly rejects: boolean;
  /** Whether it matches no flow, audit trails aside. */
  readonly unrouted: boolean;
  warned: boolean;
}

/** Asks the flows about each pulse class once. */
export class Router {
  readonly #routes = new Map<PulseType, Route>();
  /** A pulse's prototype takes no lookup, where its class takes a slow one once there are many. */
  readonly #byPrototype = new Map<unknown, Route>();

  constructor(
    readonly destinations: readonly Destination[],
    private readonly log: Log,
  ) {}

  /** The classes that have been sent. */
  get types(): PulseType[] {
    return [...this.#routes.values()].map((route) => route.type);
  }

  routeOf(pulse: Pulse): Route {
    return this.#byPrototype.get(Object.getPrototypeOf(pulse)) ?? this.#learnRouteOf(pulse);
  }

  #learnRouteOf(pulse: Pulse): Route {
    const route = this.routeOfType(typeOf(pulse));
    this.#byPrototype.set(Object.getPrototypeOf(pulse), route);
    return route;
  }

  routeOfType(type: PulseType): Route {
    const known = this.#routes.get(type);
    if (known) return known;
    const failures: object[] = [];
    const matches = this.destinations.filter(({ lane, matcher }) => {
      try {
        return matcher.canHandle(type);
      } catch (err) {
        failures.push({ err, flow: lane.plan.name, pulseType: nameOf(type) });
        return false;
      }
    });
    const lanes = matches.map(({ lane }) => lane);
    const route = {
      type,
      lanes: lanes.filter((lane) => lane instanceof Lane),
      durable: lanes.filter((lane) => lane instanceof DurableLane),
      answerers: lanes.filter(
        ({ plan }) => !isBatchFlow(plan.type) && namedTypesOf(plan.type).includes(type),
      ),
      rejects: lanes.some((lane) => lane instanceof Lane && lane.plan.whenFull === 'reject'),
      unrouted: matches.every(({ matcher }) => isTrail(matcher)),
      warned: false,
    };
    this.#routes.set(type, route);
    // Only now, since a log line may itself become a pulse of this class.
    for (const failure of failures)
      this.log.error(failure, 'canHandle threw, so the flow does not get this class of pulse');
    return route;
  }
}

/** The one flow that answers the queries on `route`. Throws `NO_ANSWER` for none or several. */
export function answererOf({ type, answerers }: Route): AnyLane {
  if (answerers.length === 1) return answerers[0]!;
  const names = answerers.map(({ plan }) => plan.name).join(', ');
  throw new PulseBusError(
    'NO_ANSWER',
    answerers.length === 0
      ? `No flow answers ${nameOf(type)}. Add one that extends Flow.of(${type.name}).`
      : `${answerers.length} flows answer ${nameOf(type)}: ${names}. Only one may name it in Flow.of; the others can observe it through canHandle.`,
  );
}
