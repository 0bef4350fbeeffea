import { Heap } from '../../core/collections/heap';
import type { Delivery } from '../delivery/delivery';
import { notePlace, Partitions, type Partition } from './partitions';
import type { RetryPermits } from './retries';

/** A delivery to a flow that limits each key's rate. */
export interface RateKeyed extends Delivery {
  readonly rateKey: string;
}

/** Decides how many attempts each rate key may begin. */
export interface KeyPolicy {
  /** Told of each key whose allowance has grown from 0, or may have. */
  onRenewed: (key: string) => void;
  allowance(key: string): number;
  started(key: string): void;
  /** How long it is until one of `keys` may begin another attempt. */
  blockedForMs(keys: ReadonlySet<string>): number;
  /** Whether work waits for it, so that its timer must keep the process alive. */
  setAwaited(isAwaited: boolean): void;
  /** Forgets all keys, since the flow has ended. */
  close(): void;
}

/** The waiting work of one rate key. It exists only while there is some. */
class Share {
  /** The partitions whose next delivery has this rate key, and lacks nothing but allowance. */
  readonly partitions = new Heap<Partition>(notePlace);
  queued = 0;
  /** How many of the queued could be taken now. */
  ready = 0;
  /** Its place among the shares that have a ready delivery, or -1. */
  heapIndex = -1;
  turn = 0;
  /** Retries that wait for allowance, oldest first, each with the function that lets it go on. */
  retries: Map<Delivery, () => void> | undefined = undefined;
  /** Retries that have been promised allowance, and wait for a slot. */
  promised: Set<Delivery> | undefined = undefined;

  constructor(readonly key: string) {}
}

/**
 * Partitions under a rate limit for each key. A key with no allowance is passed over. The others go
 * by priority and then take turns, so that no key's backlog holds up another key.
 */
export class FairPartitions extends Partitions implements RetryPermits {
  /** How many retries wait for their key's allowance. */
  blockedRetries = 0;
  /** When a key that had work was last blocked, by `performance.now()`. */
  blockedAt = -Infinity;
  /** Called when a key has become blocked or unblocked. */
  onChange = (): void => {};

  readonly #shares = new Map<string, Share>();
  readonly #open = new Heap<Share>(notePlace);
  /** The keys that have work, and no allowance for it. */
  readonly #blocked = new Set<string>();
  #ready = 0;
  #turns = 0;

  /** @param isOrdered Whether the flow has a `key`, so that only each partition's head can be taken. */
  constructor(
    private readonly policy: KeyPolicy,
    private readonly isOrdered: boolean,
  ) {
    super();
    policy.onRenewed = (key) => this.#update(this.#shares.get(key));
  }

  override get ready(): number {
    return this.#ready;
  }

  /** Whether deliveries wait for allowance, and none could be taken. */
  get isBlocked(): boolean {
    return this.#ready === 0 && this.#blocked.size > 0;
  }

  get blockedForMs(): number {
    return this.isBlocked ? this.policy.blockedForMs(this.#blocked) : 0;
  }

  /** Whether one more delivery with this rate key would have to wait for allowance. */
  isOverLimit(key: string): boolean {
    return (this.#shares.get(key)?.queued ?? 0) >= this.policy.allowance(key);
  }

  override add(delivery: Delivery): void {
    const share = this.#shareOf(delivery);
    share.queued++;
    super.add(delivery);
    this.#update(share);
  }

  override putBack(delivery: Delivery): void {
    this.#shareOf(delivery).queued++;
    super.putBack(delivery);
  }

  override take(): Delivery {
    const share = this.#open.first!;
    const delivery = super.take();
    this.policy.started(share.key);
    share.queued--;
    share.turn = ++this.#turns;
    this.#update(share);
    return delivery;
  }

  override remove(delivery: Delivery): void {
    const share = this.#shareOf(delivery);
    super.remove(delivery);
    share.queued--;
    this.#update(share);
  }

  requestPermit(retry: Delivery, onGranted: () => void): void {
    const share = this.#shareOf(retry);
    (share.retries ??= new Map()).set(retry, onGranted);
    this.blockedRetries++;
    this.#update(share);
    this.onChange();
  }

  usePermit(retry: Delivery): void {
    this.policy.started((retry as RateKeyed).rateKey);
  }

  forgetPermit(retry: Delivery): void {
    const share = this.#shareOf(retry);
    if (share.retries?.delete(retry)) this.blockedRetries--;
    share.promised?.delete(retry);
    this.#update(share);
  }

  close(): void {
    this.policy.close();
  }

  protected override get next(): Partition {
    return this.#open.first!.partitions.first!;
  }

  protected override idOf(delivery: Delivery): unknown {
    return delivery.key ?? `${delivery.envelope.priority} ${(delivery as RateKeyed).rateKey}`;
  }

  protected override enlist(partition: Partition, head: Delivery): void {
    if (partition.heapIndex >= 0) this.delist(partition);
    const share = this.#shareOf(head);
    partition.rateKey = share.key;
    share.partitions.add(partition, 0 - head.envelope.priority, head.sequence);
    this.#update(share);
  }

  protected override delist(partition: Partition): void {
    const share = this.#shares.get(partition.rateKey!)!;
    share.partitions.remove(partition.heapIndex).heapIndex = -1;
    this.#update(share);
  }

  #shareOf(delivery: Delivery): Share {
    const { rateKey } = delivery as RateKeyed;
    let share = this.#shares.get(rateKey);
    if (!share) this.#shares.set(rateKey, (share = new Share(rateKey)));
    return share;
  }

  /** Hands out the key's allowance, to its retries first, and ranks what is left of its work. */
  #update(share: Share | undefined): void {
    if (!share) return;
    const { key, partitions, retries } = share;
    let allowance = this.policy.allowance(key) - (share.promised?.size ?? 0);
    for (const [retry, onGranted] of retries ?? []) {
      if (allowance <= 0) break;
      allowance--;
      this.blockedRetries--;
      retries!.delete(retry);
      (share.promised ??= new Set()).add(retry);
      onGranted();
    }
    const takeable = this.isOrdered || partitions.size === 0 ? partitions.size : share.queued;
    this.#rank(share, Math.max(0, Math.min(allowance, takeable)));
    this.#noteBlocked(key, allowance <= 0 && takeable + (retries?.size ?? 0) > 0);
    if (share.queued === 0 && !retries?.size && !share.promised?.size) this.#shares.delete(key);
  }

  #rank(share: Share, ready: number): void {
    const { heapIndex, partitions } = share;
    this.#ready += ready - share.ready;
    share.ready = ready;
    if (ready === 0) {
      if (heapIndex >= 0) this.#open.remove(heapIndex).heapIndex = -1;
    } else if (heapIndex >= 0) this.#open.rerank(heapIndex, partitions.firstRank, share.turn);
    else this.#open.add(share, partitions.firstRank, (share.turn = ++this.#turns));
  }

  #noteBlocked(key: string, isBlocked: boolean): void {
    if (isBlocked === this.#blocked.has(key)) return;
    if (isBlocked) this.#blocked.add(key);
    else this.#blocked.delete(key);
    this.blockedAt = performance.now();
    this.policy.setAwaited(this.#blocked.size > 0);
    this.onChange();
  }
}
