import type { Engine } from '../engine';
import type { Input } from '../input';
import { Join } from '../stages/join';
import type { Part } from '../part';
import { SourceFeed } from './source-feed';

/** The sources behind each result of `merge`. A run reads them itself, so that it can close each. */
export const mergedSources = new WeakMap<object, readonly unknown[]>();

/** The feed for the source of `run`, `collect` or `iterate`. */
export function feedFor(engine: Engine, input: Input, source: unknown): Part {
  const sources = mergedSources.get(source as object);
  return sources ? new MergedFeed(engine, input, sources) : new SourceFeed(engine, input, source);
}

/** Feeds a run from several sources in turn, and reads each at most one item ahead. */
class MergedFeed implements Part {
  readonly #input: Input;
  readonly #parts: readonly Part[];
  #hasFlushed = false;

  constructor(engine: Engine, input: Input, sources: readonly unknown[]) {
    const join = new Join(input.inlet, 1);
    const feeds = sources.map((source) => new SourceFeed(engine, input.to(join.addExit()), source));
    this.#input = input;
    this.#parts = [...feeds, join];
  }

  get isEmpty(): boolean {
    return this.#parts.every((part) => part.isEmpty);
  }

  move(): boolean {
    let hasMoved = false;
    for (const part of this.#parts) hasMoved = part.move() || hasMoved;
    // Only the end of the last source may cut a short batch.
    if (this.#hasFlushed || !this.isEmpty) return hasMoved;
    this.#hasFlushed = true;
    this.#input.flush();
    return true;
  }

  abandon(): void {
    for (const part of this.#parts) part.abandon();
  }
}
