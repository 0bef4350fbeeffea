import type { AsyncResource } from 'node:async_hooks';
import { LinkedList } from '../../core/collections/linked-list';
import type { Lifecycle } from '../contracts/lifecycle';
import { runIn, type Contexts } from '../delivery/async-context';
import type { Chain } from '../delivery/chain';
import type { Envelope } from '../delivery/envelope';
import type { Activity } from '../queues/activity';
import type { Overflow } from '../queues/overflow';

/**
 * What a held send waits for, and who waits for it in turn.
 *
 * - `start`: the flows to be built. `idle` and `stop` wait for it.
 * - `transport`: the transport to store it. `idle` and `stop` wait for it.
 * - `commit`: its sender's transaction to end. Only `stop` waits for it.
 * - `scope`: its `deferSends` to end. Until then it is no part of the bus's work, so nobody waits for
 *   it, and it goes on in the async context of that call.
 */
export type HoldReason = 'start' | 'transport' | 'commit' | 'scope';

/** Accounts for a send that is still held when the bus stops. */
export type Abandon = (envelope: Envelope, error: unknown) => void;

/** One send that has left its sender, and has not reached its flows. */
export interface HeldSend {
  readonly reason: HoldReason;
  readonly envelope: Envelope;
  readonly context: AsyncResource | undefined;
  /** When its delay ends, by `performance.now()`, or 0. */
  readonly dueAt: number;
  /** The `sendAndWait` that it keeps open. */
  readonly chain: Chain | undefined;
  readonly abandon: Abandon | undefined;
  isAwaited: boolean;
  older: HeldSend | undefined;
  newer: HeldSend | undefined;
}

export interface HeldSendsParts {
  readonly lifecycle: Lifecycle;
  readonly contexts: Contexts;
  readonly overflow: Overflow;
  readonly activity: Activity;
}

/** Every send that is to be accepted later. Each counts against `maxWaiting`, and is released once. */
export class HeldSends {
  readonly #lists: Record<HoldReason, LinkedList<HeldSend>> = {
    start: new LinkedList(),
    transport: new LinkedList(),
    commit: new LinkedList(),
    scope: new LinkedList(),
  };

  constructor(private readonly parts: HeldSendsParts) {}

  count(reason: HoldReason): number {
    return this.#lists[reason].size;
  }

  envelopes(reason: HoldReason): Envelope[] {
    return Array.from(this.#lists[reason], ({ envelope }) => envelope);
  }

  /** Call it in the sender's async context. */
  hold(reason: HoldReason, envelope: Envelope, delayMs = 0, abandon?: Abandon): HeldSend {
    const { lifecycle, contexts, overflow } = this.parts;
    const isWork = reason !== 'scope';
    const { chain } = envelope.metadata;
    const send: HeldSend = {
      reason,
      envelope,
      context: isWork ? contexts.ofCaller() : undefined,
      dueAt: delayMs > 0 ? performance.now() + delayMs : 0,
      chain: isWork && chain?.hold() ? chain : undefined,
      abandon,
      isAwaited: false,
      older: undefined,
      newer: undefined,
    };
    this.#lists[reason].add(send);
    overflow.hold();
    if (isWork && (reason !== 'commit' || lifecycle.isStopping)) this.await(send);
    return send;
  }

  /** Makes `idle` and `stop` wait for `send` from now on. */
  await(send: HeldSend): void {
    if (send.isAwaited) return;
    send.isAwaited = true;
    this.parts.activity.begin();
  }

  /**
   * Ends the hold, unless it has ended. `proceed` runs in the send's async context and is given what
   * is left of the delay. The send counts as work until that returns, so the bus never looks idle.
   */
  release(send: HeldSend, proceed?: (delayMs: number, envelope: Envelope) => void): void {
    if (send.newer === undefined) return;
    const { envelope, context, dueAt, chain, isAwaited } = send;
    this.#lists[send.reason].remove(send);
    this.parts.overflow.release();
    const delayMs = dueAt && Math.max(0, dueAt - performance.now());
    if (proceed) runIn(context, () => proceed(delayMs, envelope));
    chain?.release();
    if (isAwaited) this.parts.activity.end();
  }

  /** Oldest first. `proceed` runs hooks, and what those send is released too. */
  releaseAll(reason: HoldReason, proceed: (delayMs: number, envelope: Envelope) => void): void {
    const list = this.#lists[reason];
    while (list.oldest) this.release(list.oldest, proceed);
  }

  /** Called as `stop` begins. */
  awaitCommits(): void {
    for (const send of this.#lists.commit) this.await(send);
  }

  /** Called once the bus has stopped. A send in a `deferSends` stays, since it may yet be discarded. */
  abandonAll(error: unknown): void {
    const { transport, start, commit } = this.#lists;
    for (const send of [...transport, ...start, ...commit])
      this.release(send, () => send.abandon?.(send.envelope, error));
  }
}
