import type {
  SubscribeOptions,
  Subscriber,
  WaitForOptions,
} from '../../bus/contracts/subscription';
import type { Envelope } from '../../bus/delivery/envelope';
import type { BusObserver } from '../../bus/reporting/observers';
import type { BusView } from '../../bus/view';
import { onAbort } from '../../core/abort';
import { DelayQueue } from '../../core/collections/delay-queue';
import { PulseBusError } from '../../core/errors';
import { heapIsShort } from '../../core/memory';
import { aLimit, arrayOf, aSignal, aSyncFunction, checkOptions } from '../../core/options';
import { checkValue, oneOf, rule, type Rules } from '../../core/options';
import { isRefusalOrAbort, quietIf } from '../../bus/contracts/refusal';
import { aPulseType, prototypesOf, typeOf, type Pulse, type PulseType } from '../../pulse/pulse';
import { BufferedSubscription } from './subscription';

type Open = BufferedSubscription<Pulse>;

/** A pulse that its takers are to see when it is due. */
interface Delayed {
  readonly pulse: Pulse;
  readonly takers: readonly Open[];
  /** Its place in the delay queue. */
  index: number;
  unsubscribe?: () => void;
}

const someTypes = rule(
  'a class that extends Pulse, or an array of one or more',
  (value) => [value].flat().length > 0 && arrayOf(aPulseType).accepts([value].flat()),
);
const waitRules: Rules<WaitForOptions<Pulse>> = { signal: aSignal, where: aSyncFunction };
const rules: Rules<SubscribeOptions<Pulse>> = {
  ...waitRules,
  capacity: aLimit,
  whenFull: oneOf('drop-oldest', 'drop-newest'),
};

/** The open subscriptions of one bus. It observes the bus only while it has any. */
export class Subscriptions implements Subscriber, BusObserver {
  /** By the prototype of each class that they name, so that a send meets no others. */
  readonly #byPrototype = new Map<unknown, Set<Open>>();
  /** The prototypes of classes that no subscription matches, so that their sends cost one lookup. */
  #unwanted = new WeakSet<object>();
  readonly #delayed = new DelayQueue<Delayed>(
    ({ pulse, takers, unsubscribe }) => {
      unsubscribe?.();
      for (const taker of takers) taker.add(pulse);
    },
    (delayed, index) => (delayed.index = index),
  );
  #stopObserving: (() => void) | undefined;

  constructor(private readonly bus: BusView) {}

  subscribe(types: PulseType | readonly PulseType[], options: SubscribeOptions<Pulse> = {}): Open {
    checkValue('Nexus.subscribe', 'types', types, someTypes);
    checkOptions('Nexus.subscribe', options, rules);
    return this.#open(types, options);
  }

  waitFor(
    types: PulseType | readonly PulseType[],
    options: WaitForOptions<Pulse> = {},
  ): Promise<Pulse> {
    // A wait that nobody awaits any more must not end the process when the bus stops.
    return quietIf(this.#first(types, options), isRefusalOrAbort(options?.signal));
  }

  accepted(envelope: Envelope, delayMs: number): boolean {
    const prototype = Object.getPrototypeOf(envelope.pulse) as object;
    return !this.#unwanted.has(prototype) && this.#offer(envelope, delayMs);
  }

  stopped(): void {
    this.#delayed.releaseDue();
    for (const open of [...this.#byPrototype.values()]) for (const one of open) one.end();
  }

  #offer(envelope: Envelope, delayMs: number): boolean {
    const { pulse } = envelope;
    const named = prototypesOf(typeOf(pulse)).flatMap((base) => [
      ...(this.#byPrototype.get(base) ?? []),
    ]);
    if (named.length === 0) this.#unwanted.add(Object.getPrototypeOf(pulse) as object);
    const takers = [...new Set(named)].filter((subscription) => subscription.wants(pulse));
    if (takers.length === 0) return false;
    const { size } = this.#delayed;
    if (delayMs === 0) for (const taker of takers) taker.add(pulse);
    else if (size >= this.bus.settings.maxWaiting || heapIsShort(size))
      for (const taker of takers) taker.dropped++;
    else this.#delay(envelope, takers, delayMs);
    return true;
  }

  async #first(
    types: PulseType | readonly PulseType[],
    options: WaitForOptions<Pulse>,
  ): Promise<Pulse> {
    checkValue('Nexus.waitFor', 'types', types, someTypes);
    checkOptions('Nexus.waitFor', options, waitRules);
    for await (const pulse of this.#open(types, {
      ...options,
      whenFull: 'drop-newest',
      capacity: 1,
    }))
      return pulse;
    options.signal?.throwIfAborted();
    throw new PulseBusError('BUS_CLOSED', 'The bus stopped before such a pulse was sent.');
  }

  #delay({ pulse, metadata: { withdrawOn } }: Envelope, takers: Open[], delayMs: number): void {
    if (withdrawOn?.aborted) return;
    const delayed: Delayed = { pulse, takers, index: -1 };
    this.#delayed.add(delayed, delayMs);
    if (withdrawOn)
      delayed.unsubscribe = onAbort(withdrawOn, () => this.#delayed.remove(delayed.index));
  }

  #open(types: PulseType | readonly PulseType[], options: SubscribeOptions<Pulse>): Open {
    const prototypes = [types].flat().map(({ prototype }): unknown => prototype);
    const subscription: Open = new BufferedSubscription(options, () =>
      this.#remove(subscription, prototypes),
    );
    for (const prototype of prototypes) {
      const open = this.#byPrototype.get(prototype) ?? new Set();
      if (open.size === 0) this.#unwanted = new WeakSet();
      this.#byPrototype.set(prototype, open.add(subscription));
    }
    this.#stopObserving ??= this.bus.observe(this);
    if (options.signal?.aborted || this.bus.lifecycle.state === 'stopped') subscription.close();
    return subscription;
  }

  #remove(subscription: Open, prototypes: readonly unknown[]): void {
    for (const prototype of prototypes) {
      const open = this.#byPrototype.get(prototype);
      if (open?.delete(subscription) && open.size === 0) this.#byPrototype.delete(prototype);
    }
    if (this.#byPrototype.size > 0) return;
    for (const { unsubscribe } of this.#delayed.takeAll()) unsubscribe?.();
    this.#stopObserving?.();
    this.#stopObserving = undefined;
  }
}
