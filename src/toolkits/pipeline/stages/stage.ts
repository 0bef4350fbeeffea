import { GrowthWarning } from '../../../core/growth-warning';
import type { Engine } from '../engine';
import { ItemQueue } from '../item-queue';
import type { Inlet, Part } from '../part';
import type { BaseStep } from '../plan';
import type { StageStats } from '../stats';
import type { Ticket } from '../ticket';

/** One step in one run: its queue and its counts. */
export abstract class Stage<Step extends BaseStep = BaseStep> implements Part, Inlet {
  abstract readonly isFree: boolean;
  abstract readonly wantsFlushes: boolean;
  protected readonly capacity: number;
  protected readonly queue = new ItemQueue();
  protected readonly counts = { running: 0, done: 0, failed: 0, cancelled: 0 };
  /** Absent where the step has limits. */
  readonly #growth: GrowthWarning | undefined;

  constructor(
    protected readonly engine: Engine,
    protected readonly step: Step,
    protected readonly next: Inlet,
  ) {
    this.capacity = step.capacity;
    if (step.capacity === Infinity || step.concurrency === Infinity) {
      this.#growth = new GrowthWarning(
        (held) =>
          `The pipeline step "${step.name}" holds ${held} items. Give it a finite capacity and concurrency.`,
      );
    }
  }

  abstract disposes(isInput: boolean): boolean;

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

  protected get held(): number {
    return this.queue.size;
  }

  push(item: unknown, ticket: Ticket | undefined): void {
    this.queue.add(item, ticket);
    this.#growth?.check(this.held);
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

  protected discard(item: unknown, ending: 'failed' | 'cancelled'): void {
    this.counts[ending]++;
    this.engine.disposer?.markIfInTransit(item);
    void this.engine.disposer?.discard(this.step.name, item, this);
  }
}
