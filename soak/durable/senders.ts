import assert from 'node:assert/strict';
import type { Conduit, Nexus, Pulse, SendOptions } from 'pulsebus';
import type { Random } from '../random';
import type { Counts } from '../round';
import { NEVER_MS, type Sent, type SentOrder } from './accounts';
import { Entry } from './bus';
import { Placed } from './checkout';
import { RETRY } from './site';
import { untilAnswered } from './waiting';

/** Each sender has a key of its own, and awaits each send, so the key's order is known. */
export const SENDERS = 64;

/** Sends entries and orders, cancels some, and notes what it was told. */
export class Senders {
  readonly entries: Sent[] = [];
  readonly orders: SentOrder[] = [];
  /** While it is set, a cancel may count nothing because its first try was done and its answer lost. */
  mayLoseAnswers = false;

  constructor(
    private readonly bus: { conduit: Conduit; nexus: Nexus },
    /** The flows that take an entry. With `post` there are sagas too. */
    private readonly flows: readonly string[],
    private readonly random: Random,
    private readonly totals: Counts,
  ) {}

  /** Sends until there are `count` entries. `onHalfWay` is called once, with the senders at work. */
  async sendUpTo(count: number, onHalfWay: () => void): Promise<void> {
    const half = (this.entries.length + count) >> 1;
    const sender = async (_: unknown, account: number) => {
      while (this.entries.length < count) {
        if (this.entries.length === half) onHalfWay();
        await this.#sendEntry(account);
        if (this.flows.includes('post') && this.random.oneIn(10)) await this.#placeOrder();
      }
    };
    await Promise.all(Array.from({ length: SENDERS }, sender));
  }

  async #sendEntry(account: number): Promise<void> {
    const { random, totals } = this;
    const failures = random.oneIn(100)
      ? RETRY.attempts
      : random.oneIn(20)
        ? 1 + random.below(2)
        : 0;
    const delayMs = random.oneIn(50) ? NEVER_MS : random.oneIn(20) ? 1 + random.below(500) : 0;
    const entry = new Entry(this.entries.length, account, failures);
    const sent: Sent = { entry, delayMs, cancels: {} };
    this.entries.push(sent);
    if (delayMs > 0) totals.add('delayed');
    await this.#send(entry, { delayMs, tag: `entry-${entry.serial}` });
    totals.add('accepted');
    if (delayMs === NEVER_MS || random.oneIn(30))
      for (const flow of this.flows) await this.#cancel(sent, flow);
  }

  async #cancel({ entry, cancels }: Sent, flow: string): Promise<void> {
    const which = this.random.oneIn(2)
      ? { tag: `entry-${entry.serial}` }
      : { pulseId: entry.pulseId };
    const count = await untilAnswered(
      () => this.bus.nexus.pending.cancel({ flow, ...which }),
      () => (cancels[flow] = 'unknown'),
    );
    assert(count <= 1, `A cancel of entry ${entry.serial} counted ${count}.`);
    if (count === 1) cancels[flow] = 'counted';
    else if (this.mayLoseAnswers) cancels[flow] = 'unknown';
  }

  async #placeOrder(): Promise<void> {
    const { random } = this;
    const order = {
      serial: this.orders.length,
      failsAt: random.oneIn(4) ? (random.oneIn(2) ? 'charge' : 'ship') : undefined,
      // A short timer races the commands and their replies.
      patienceMs: random.oneIn(4) ? random.below(1000) : NEVER_MS,
    } as const;
    const isCancelled = random.oneIn(10);
    this.orders.push({ order, isCancelled });
    await this.#send(new Placed(order));
    const { sagas } = this.bus.nexus;
    if (isCancelled)
      await untilAnswered(() =>
        sagas.cancel('checkout', String(order.serial), { compensate: true }),
      );
  }

  #send(pulse: Pulse, options?: SendOptions): Promise<unknown> {
    return untilAnswered(
      () => this.bus.conduit.send(pulse, options),
      () => this.totals.add('refusals, each sent again'),
    );
  }
}
