import type { WorkItem } from './reorder-buffer';
import { IterableReader } from '../feeds/iterable-reader';
import { WorkStage } from './work-stage';

/** An item keeps its slot until its iterable ends, and reads one item ahead of what has left. */
export class FlatMapStage extends WorkStage {
  readonly #waiting = new Set<IterableReader>();

  override abandon(): void {
    // Closing wakes a stream or a channel that would otherwise never answer.
    for (const reader of this.#waiting) void reader.close();
    super.abandon();
  }

  protected override onResult(current: WorkItem, items: unknown): void {
    const { engine } = this;
    // These items exist already, so even after a stop they must reach the step that disposes.
    const readsToEnd = (Array.isArray(items) || items instanceof Set) && this.next.disposes(false);
    let hasGiven = false;

    const cancel = (): void => {
      this.#waiting.delete(reader);
      current.ticket = undefined;
      void reader.close().then(() => this.finish(current, 'cancelled'));
    };
    const reader = new IterableReader(items, {
      onItem: (item) => {
        hasGiven = true;
        this.setOutput(current, item);
        this.markReady(current);
      },
      onEnd: () => {
        if (engine.stopped) return cancel();
        this.#waiting.delete(reader);
        this.finish(current, 'done');
      },
      onError: (error) => {
        this.#waiting.delete(reader);
        // Another attempt would repeat the outputs already given.
        void this.onFailure(current, error, !hasGiven);
      },
    });
    current.resume = () => {
      if (engine.stopped && !readsToEnd) return cancel();
      reader.read();
      if (reader.isWaiting) this.#waiting.add(reader);
    };
    current.resume();
  }
}
