import type { Job } from './outbox';
import { Reader } from './reader';
import { WorkStage } from './work-stage';

/** A job keeps its slot until its iterable ends, and reads one item ahead of what has left. */
export class FlatMapStage extends WorkStage {
  readonly #waiting = new Set<Reader>();

  override abandon(): void {
    // Closing wakes a stream or a channel that would otherwise never answer.
    for (const reader of this.#waiting) void reader.close();
    super.abandon();
  }

  protected override onResult(job: Job, items: unknown): void {
    const { engine } = this;
    // These items exist already, so even after a stop they must reach the step that disposes.
    const readsToEnd = this.next.disposes && (Array.isArray(items) || items instanceof Set);
    let hasGiven = false;

    const cancel = (): void => {
      this.#waiting.delete(reader);
      job.ticket = undefined;
      void reader.close().then(() => this.finish(job, 'cancelled'));
    };
    const reader = new Reader(items, {
      onItem: (item) => {
        hasGiven = true;
        engine.disposer?.hold(item);
        job.output = item;
        this.markReady(job);
      },
      onEnd: () => {
        if (engine.stopped) return cancel();
        this.#waiting.delete(reader);
        this.finish(job, 'done');
      },
      onError: (error) => {
        this.#waiting.delete(reader);
        // Another attempt would repeat the outputs already given.
        void this.onFailure(job, error, !hasGiven);
      },
    });
    job.resume = () => {
      if (engine.stopped && !readsToEnd) return cancel();
      reader.read();
      if (reader.isWaiting) this.#waiting.add(reader);
    };
    job.resume();
  }
}
