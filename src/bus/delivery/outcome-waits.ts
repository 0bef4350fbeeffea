import { CancelledError, DeliveryFailedError, type DeadLetter } from '../contracts/dead-letter';
import type { Attempt } from './attempt';
import { Chain, type ChainListener } from './chain';
import type { Delivery } from './delivery';
import type { DeliveryListener, Envelope } from './envelope';
import type { FlowState } from './lane';
import { Wait, type WaitRegistry } from './wait';

/** An `ask`, which waits for one delivery. */
export class AnswerWait extends Wait implements DeliveryListener {
  constructor(
    registry: WaitRegistry,
    owner: Attempt | undefined,
    private readonly delivery: Delivery,
  ) {
    super(registry, owner);
    delivery.envelope.listen(this);
    this.link(delivery.lane.runner, 1);
  }

  get deliveries(): Delivery[] {
    return [this.delivery];
  }

  ended(delivery: Delivery, value: unknown, letter: DeadLetter | undefined): void {
    if (delivery !== this.delivery) return;
    if (!letter) this.resolve(value);
    else if (letter.reason === 'failed') this.reject(letter.error);
    else this.rejectQuietly(letter.error);
  }
}

/** A `sendAndWait`, which waits for a whole chain. */
export class ChainWait extends Wait implements ChainListener {
  readonly chain: Chain;
  // Only errors and names are kept, since the dead letters would keep every payload in memory.
  #failures: { errors: unknown[]; flows: Set<string>; threw: boolean } | undefined;

  constructor(registry: WaitRegistry, owner: Attempt | undefined, envelope: Envelope) {
    super(registry, owner);
    const outer = envelope.metadata.chain;
    this.chain = new Chain(outer ? [outer] : [], this);
    envelope.set({ chain: this.chain });
  }

  get isOwned(): boolean {
    return this.owner !== undefined;
  }

  get deliveries(): Iterable<Delivery> {
    const chains = new Set([this.chain]);
    for (const { children } of chains)
      for (const child of children) if (!child.listener?.isOwned) chains.add(child);
    return [...chains].flatMap(({ deliveries }) => [...deliveries]);
  }

  protected override get linkedFlows(): Iterable<FlowState> {
    return this.chain.flows;
  }

  failed({ error, flow, reason }: DeadLetter): void {
    if (!this.isOpen) return;
    const failures = (this.#failures ??= { errors: [], flows: new Set(), threw: false });
    failures.errors.push(error);
    failures.threw ||= reason === 'failed';
    if (flow !== undefined) failures.flows.add(flow);
  }

  done(): void {
    const failures = this.#failures;
    if (!failures || !this.isOpen) return this.resolve();
    const isCancelled = failures.errors.every((one) => one instanceof CancelledError);
    if (isCancelled && !failures.threw) return this.rejectQuietly(failures.errors[0]);
    const error = new DeliveryFailedError(failures.errors, [...failures.flows]);
    if (failures.threw) this.reject(error);
    else this.rejectQuietly(error);
  }
}
