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
    for (const member of membersOf(item)) {
      const share = this.#shared.get(member);
      if (share) share.holders += holders - 1;
      else this.#shared.set(member, { holders, wanted: false });
    }
  }

  /** A step's output may be, or contain, a broadcast item. If so, it is one more holder. */
  hold(output: unknown): void {
    for (const member of membersOf(output)) {
      const share = this.#shared.get(member);
      if (share) share.holders++;
    }
  }

  /**
   * A holder is done with `item`, and may want it disposed of. An error fails the run, so the
   * promise, given only if the disposal is asynchronous, never rejects.
   */
  release(stage: string, item: unknown, wanted: boolean): Promise<unknown> | undefined {
    const pending: Promise<unknown>[] = [];
    for (const member of membersOf(item)) {
      const disposal = this.#letGo(member, wanted) && this.#dispose(stage, member);
      if (disposal) pending.push(disposal);
    }
    return pending.length > 0 ? Promise.all(pending) : undefined;
  }

  /** True if that was the last holder, and any of them wanted it disposed of. */
  #letGo(member: object, wanted: boolean): boolean {
    const share = this.#shared.get(member);
    if (!share) return wanted;
    share.wanted ||= wanted;
    if (--share.holders > 0) return false;
    this.#shared.delete(member);
    return share.wanted;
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

/** The item itself or, if it is an array, the objects in it at any depth. */
function membersOf(item: unknown, within: object[] = []): object[] {
  // An array may hold itself.
  if (!isObject(item) || within.includes(item)) return [];
  if (!isBatch(item)) return [item];
  const path = [...within, item];
  return item.filter(isObject).flatMap((member) => membersOf(member, path));
}

function isObject(item: unknown): item is object {
  return typeof item === 'object' ? item !== null : typeof item === 'function';
}

function isBatch(item: object): item is unknown[] {
  return Array.isArray(item) && !(Symbol.dispose in item || Symbol.asyncDispose in item);
}
