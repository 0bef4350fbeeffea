import type { KeyPolicy } from '../../bus/queues/fair-partitions';
import { Deque } from '../../core/collections/deque';
import { sliceIsSpent } from '../../core/time-slice';
import type { RateLimitOptions } from '../../pulse/flow-options';

/** A sliding window for each key. A key is forgotten once its last attempt has left the window. */
export class KeyRateLimiter implements KeyPolicy {
  onRenewed = (_key: string): void => {};
  /** The attempts in the window, of all keys. They leave in the order they began, so one timer serves. */
  readonly #starts = new Deque<{ readonly key: string; readonly leavesAt: number }>();
  readonly #used = new Map<string, number>();
  #timer: NodeJS.Timeout | undefined;
  #isAwaited = false;

  constructor(private readonly options: RateLimitOptions) {}

  allowance(key: string): number {
    return this.options.limit - (this.#used.get(key) ?? 0);
  }

  started(key: string): void {
    this.#used.set(key, (this.#used.get(key) ?? 0) + 1);
    this.#starts.push({ key, leavesAt: performance.now() + this.options.perMs });
    if (this.#timer === undefined) this.#arm(this.options.perMs);
  }

  blockedForMs(keys: ReadonlySet<string>): number {
    for (const { key, leavesAt } of this.#starts)
      if (keys.has(key)) return leavesAt - performance.now();
    return 0;
  }

  setAwaited(isAwaited: boolean): void {
    this.#isAwaited = isAwaited;
    if (isAwaited) this.#timer?.ref();
    else this.#timer?.unref();
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#starts.takeAll();
    this.#used.clear();
  }

  #arm(delayMs: number): void {
    this.#timer = setTimeout(() => this.#expire(), Math.max(0, Math.ceil(delayMs)));
    this.setAwaited(this.#isAwaited);
  }

  #expire(): void {
    const starts = this.#starts;
    const now = performance.now();
    while (starts.size > 0 && starts.peek()!.leavesAt <= now) {
      const { key } = starts.shift()!;
      const used = this.#used.get(key)! - 1;
      if (used === 0) this.#used.delete(key);
      else this.#used.set(key, used);
      this.onRenewed(key);
      if (sliceIsSpent()) break;
    }
    this.#timer = undefined;
    if (starts.size > 0) this.#arm(starts.peek()!.leavesAt - now);
  }
}
