import type { DeadLetter } from '../contracts/dead-letter';
import type { Delivery } from './delivery';
import type { FlowState } from './lane';

/** The `sendAndWait` call that a chain reports to. */
export interface ChainListener {
  readonly isOpen: boolean;
  /** Whether a running attempt made the call, and is waiting for it. */
  readonly isOwned: boolean;
  /** The chain has come to have deliveries in `flow`, or has none there any more. */
  link(flow: FlowState, change: 1 | -1): void;
  failed(letter: DeadLetter): void;
  done(): void;
}

/**
 * A pulse's deliveries and those of its follow-ups. Each delivery is in one chain alone: a nested
 * `sendAndWait`, or a batch of several chains, makes a child. So no cost grows with the depth.
 */
export class Chain {
  readonly deliveries = new Set<Delivery>();
  readonly children = new Set<Chain>();
  /** How many sends of the chain are not in a lane yet. It begins at 1, for the send that made it. */
  #holds = 1;
  /** For each flow, the deliveries and children that are in it. Kept only if an attempt may wait. */
  readonly #flows: Map<FlowState, number> | undefined;

  constructor(
    readonly parents: readonly Chain[],
    readonly listener?: ChainListener,
  ) {
    for (const parent of parents) parent.children.add(this);
    if (listener?.isOwned || parents.some((parent) => parent.#flows)) this.#flows = new Map();
  }

  /** A chain does not wait for a `deferSends` that outlives its flow, so a send may find it ended. */
  get hasEnded(): boolean {
    return this.#holds + this.deliveries.size + this.children.size === 0;
  }

  get flows(): Iterable<FlowState> {
    return this.#flows?.keys() ?? [];
  }

  /** The chain that a follow-up joins. Calls that have been given up are skipped, and so can be freed. */
  static forFollowUp(start: Chain | undefined): Chain | undefined {
    let chain = start;
    while (chain?.listener?.isOpen === false) chain = chain.parents[0];
    return chain;
  }

  /** Keeps it open until `release`. False if it has ended. */
  hold(): boolean {
    return !this.hasEnded && ++this.#holds > 0;
  }

  release(): void {
    this.#holds--;
    this.#endIfEmpty();
  }

  add(delivery: Delivery): void {
    this.deliveries.add(delivery);
    if (this.#flows) this.#count(delivery.lane.runner, 1);
  }

  remove(delivery: Delivery, letter: DeadLetter | undefined): void {
    if (!this.deliveries.delete(delivery)) return;
    if (this.#flows) this.#count(delivery.lane.runner, -1);
    if (letter) for (const chain of this.lineage()) chain.listener?.failed(letter);
    this.#endIfEmpty();
  }

  /** This chain and all that it is part of, innermost first. */
  lineage(): Set<Chain> {
    const found = new Set<Chain>([this]);
    for (const chain of found) for (const parent of chain.parents) found.add(parent);
    return found;
  }

  #count(flow: FlowState, change: 1 | -1): void {
    const chains: Chain[] = [this];
    for (const chain of chains) {
      const flows = chain.#flows;
      if (!flows) continue;
      const before = flows.get(flow) ?? 0;
      if (before + change > 0) flows.set(flow, before + change);
      else flows.delete(flow);
      if (before > 0 && before + change > 0) continue;
      chain.listener?.link(flow, change);
      for (const parent of chain.parents) chains.push(parent);
    }
  }

  #endIfEmpty(): void {
    if (!this.hasEnded) return;
    const ended: Chain[] = [this];
    for (const chain of ended) {
      chain.listener?.done();
      for (const parent of chain.parents)
        if (parent.children.delete(chain) && parent.hasEnded) ended.push(parent);
    }
  }
}
