import type { Engine } from './engine';
import { ItemQueue } from './item-queue';
import type { Inlet, Part } from './part';
import type { BaseStep } from './plan';
import type { StageStats } from './stats';
import type { Ticket } from './ticket';

/** One step in one run: its queue and its counts. */
export abstract class Stage<Step extends BaseStep = BaseStep> implements Part, Inlet {
  abstract readonly isFree: boolean;
  abstract readonly disposes: boolean;
  abstract readonly wantsFlushes: boolean;
  protected readonly capacity: number;
  protected readonly queue = new ItemQueue();
  protected readonly counts = { running: 0, done: 0, failed: 0, cancelled: 0 };

  constructor(
    protected readonly engine: Engine,
    protected readonly step: Step,
    protected readonly next: Inlet,
  ) {
    this.capacity = step.capacity;
  }

  abstract move(): boolean;

  get hasRoom(): boolean {
    return this.queue.size < this.capacity;
  }

  get isEmpty(): boolean {
    return this.queue.size === 0 && this.counts.running === 0;
  }

  /** It holds an item that will move on without more input. */
  get isBusy(): boolean {
    return !this.isEmpty;
  }

  push(item: unknown, ticket: Ticket | undefined): void {
    this.queue.add(item, ticket);
  }

  flush(): void {
    if (this.wantsFlushes) this.queue.flush();
  }

  abandon(): void {
    while (this.queue.size > 0) {
      this.queue.shiftTicket();
      this.discard(this.queue.shift(), 'cancelled');
    }
  }

  stats(): StageStats {
    return { name: this.step.name, queued: this.queue.size, ...this.counts };
  }

  /** Fails the run. If it has stopped already, the item was only cut short. */
  protected giveUp(item: unknown, cause: unknown): 'failed' | 'cancelled' {
    if (this.engine.stopped) return 'cancelled';
    this.engine.fail(this.step.name, item, cause);
    return 'failed';
  }

  protected discard(item: unknown, outcome: 'failed' | 'cancelled'): void {
    this.counts[outcome]++;
    void this.engine.disposer?.release(this.step.name, item, this.disposes);
  }
}
