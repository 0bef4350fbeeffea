import { dispose } from '../core/dispose';
import { isThenable } from '../core/promises';

interface Run {
  fail(stage: string, item: unknown, cause: unknown): void;
  waitFor(cleanUp: Promise<unknown>): void;
}

/** Disposes of a run's items. One that was broadcast goes once, after the last branch is done. */
export class Disposer {
  readonly #run: Run;
  readonly #shared = new WeakMap<object, { holders: number; wanted: boolean }>();

  constructor(run: Run) {
    this.#run = run;
  }

  /** One holder of `item` becomes `holders`. */
  share(item: unknown, holders: number): void {
    if (!isObject(item)) return;
    const share = this.#shared.get(item);
    if (share) share.holders += holders - 1;
    else this.#shared.set(item, { holders, wanted: false });
  }

  /**
   * A holder is done with `item`, and may want it disposed of. An error fails the run, so the
   * promise, given only if the disposal is asynchronous, never rejects.
   */
  release(
    stage: string,
    item: unknown,
    wanted: boolean,
    within: object[] = [],
  ): Promise<unknown> | undefined {
    // An array may hold itself.
    if (!isObject(item) || within.includes(item)) return undefined;
    const share = this.#shared.get(item);
    if (share) {
      wanted = share.wanted ||= wanted;
      if (--share.holders > 0) return undefined;
      this.#shared.delete(item);
    }
    if (!isBatch(item)) return wanted ? this.#dispose(stage, item) : undefined;
    const path = [...within, item];
    const pending = item.flatMap((member) => this.release(stage, member, wanted, path) ?? []);
    return pending.length > 0 ? Promise.all(pending) : undefined;
  }

  #dispose(stage: string, item: object): Promise<unknown> | undefined {
    const fail = (error: unknown): void => this.#run.fail(stage, item, error);
    try {
      const result = dispose(item);
      if (!isThenable(result)) return undefined;
      const disposal = Promise.resolve(result).catch(fail);
      this.#run.waitFor(disposal);
      return disposal;
    } catch (error) {
      fail(error);
      return undefined;
    }
  }
}

function isObject(item: unknown): item is object {
  return Object(item) === item;
}

function isBatch(item: object): item is unknown[] {
  return Array.isArray(item) && !(Symbol.dispose in item || Symbol.asyncDispose in item);
}
