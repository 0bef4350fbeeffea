import type { StartPolicy } from '../../bus/lanes/policies';
import type { Clock } from '../../core/clock';
import { Deque } from '../../core/collections/deque';
import type { RateLimitOptions } from '../../pulse/flow-options';

/** A sliding window: an attempt may begin once the one `limit` before it is `perMs` old. */
export class RateLimiter implements StartPolicy {
  /** When each attempt in the window began, oldest first. */
  readonly #starts = new Deque<number>();

  constructor(
    private readonly options: RateLimitOptions,
    private readonly clock: Clock,
  ) {}

  allowance(): number {
    const starts = this.#starts;
    const expired = this.clock.now() - this.options.perMs;
    while (starts.size > 0 && starts.peek()! <= expired) starts.shift();
    return this.options.limit - starts.size;
  }

  blockedForMs(): number {
    return (this.#starts.peek() ?? -Infinity) + this.options.perMs - this.clock.now();
  }

  started(): void {
    this.#starts.push(this.clock.now());
  }
}
