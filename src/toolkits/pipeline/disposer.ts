import { dispose } from '../../core/dispose';
import { isThenable } from '../../core/promises';
import type { Inlet } from './part';
import { findReferences, isObject } from './references';

interface Run {
  fail(stage: string, item: unknown, cause: unknown): void;
  waitFor(cleanUp: Promise<unknown>): void;
}

/** An object that is in the run, as an item or as a member of one. */
interface Tracked {
  readonly value: object;
  readonly isDisposable: boolean;
  /** How many steps, queues and other items hold it. */
  holders: number;
  /** It is disposed of when the last holder lets go. */
  isMarked: boolean;
  /** A filter with `dispose` has passed it on, and it has not yet reached a sink or the caller. */
  isInTransit: boolean;
  /** It came from the run's source, or contains something that did. */
  isInput: boolean;
  /** The objects in it, if it is an array. */
  members: readonly Tracked[];
  /** The items that a step put inside it. */
  wrapped: readonly Tracked[];
  /** The item that it was made from, if it may refer to that where no search can see. */
  origin: Tracked | undefined;
}

/** Where a new object came from. */
interface Provenance {
  readonly isInput: boolean;
  /** The item that it was made from, if that involves anything disposable. */
  readonly source?: Tracked;
  /** The step has no more use for `source`, so only visible references to it count. */
  readonly isSourceSpent?: boolean;
}

const NONE: readonly never[] = [];
const FROM_SOURCE: Provenance = { isInput: true };
const FROM_STEP: Provenance = { isInput: false };

/**
 * Disposes of a run's items by counting their holders. A step only marks an item, so one that is
 * passed on, wrapped or broadcast is disposed of once, after its last use.
 *
 * Disposal that is asynchronous gives a promise. It never rejects: an error fails the run.
 */
export class Disposer {
  readonly #run: Run;
  readonly #tracked = new Map<unknown, Tracked>();

  constructor(run: Run) {
    this.#run = run;
  }

  holdInput(item: unknown): void {
    if (isObject(item)) this.#hold(item, FROM_SOURCE, NONE);
  }

  /** Holds what a step made of `item`. True if that is, or contains, one of the run's inputs. */
  holdOutput(output: unknown, item: unknown, isSourceSpent: boolean): boolean {
    if (!isObject(output)) return false;
    const source = this.#tracked.get(item);
    const from = source && matters(source) ? { isInput: false, source, isSourceSpent } : FROM_STEP;
    const tracked = this.#hold(output, from, NONE);
    if (tracked === source && isBatch(output)) this.#recount(tracked, output);
    return tracked.isInput;
  }

  /** Moves the hold on each member of a new batch to the batch. */
  holdBatch(batch: unknown[]): void {
    for (const member of this.#hold(batch, FROM_STEP, NONE).members) member.holders--;
  }

  /** One holder of `item` becomes `holders`. */
  share(item: unknown, holders: number): void {
    const tracked = this.#tracked.get(item);
    if (tracked) tracked.holders += holders - 1;
  }

  /** Whether `item` is disposable, or may refer to something that is. */
  involvesDisposable(item: unknown): boolean {
    const tracked = this.#tracked.get(item);
    return tracked !== undefined && matters(tracked);
  }

  /** Whether a `release` now would let `item` leave the run without being disposed of. */
  wouldLeak(item: unknown): boolean {
    const tracked = this.#tracked.get(item);
    return tracked?.isDisposable === true && !tracked.isMarked && tracked.holders === 1;
  }

  /** One holder is done with `item`. With `marks`, it asks for the item to be disposed of. */
  release(stage: string, item: unknown, marks: boolean): Promise<unknown> | undefined {
    const tracked = this.#tracked.get(item);
    if (tracked === undefined) return undefined;
    if (marks) mark(tracked);
    return this.#letGo(stage, tracked);
  }

  /** Releases an item that will not get past `place`, and marks what it was on its way to dispose of. */
  discard(stage: string, item: unknown, place: Inlet): Promise<unknown> | undefined {
    const tracked = this.#tracked.get(item);
    if (tracked === undefined) return undefined;
    for (const inner of disposablesIn(tracked)) inner.isMarked ||= place.disposes(inner.isInput);
    return this.#letGo(stage, tracked);
  }

  /** Says whether the run must dispose of `item` if it stops now, though no later step would. */
  setInTransit(item: unknown, isInTransit: boolean): void {
    for (const tracked of disposablesIn(this.#tracked.get(item))) tracked.isInTransit = isInTransit;
  }

  /** The run has stopped, so nobody will get `item`. Call this before the item is released. */
  markIfInTransit(item: unknown): void {
    for (const tracked of disposablesIn(this.#tracked.get(item)))
      tracked.isMarked ||= tracked.isInTransit;
  }

  #hold(value: object, from: Provenance, within: readonly object[]): Tracked {
    const known = this.#tracked.get(value);
    if (known) {
      known.holders++;
      return known;
    }
    const tracked: Tracked = {
      value,
      isDisposable: isDisposable(value),
      holders: 1,
      isMarked: false,
      isInTransit: false,
      isInput: from.isInput,
      members: NONE,
      wrapped: NONE,
      origin: undefined,
    };
    if (isBatch(value)) tracked.members = this.#holdMembers(value, from, within);
    else if (from.source) this.#holdReferences(tracked, from, within);
    if (!tracked.isDisposable)
      tracked.isInput ||= tracked.members.some(isInput) || tracked.wrapped.some(isInput);
    this.#tracked.set(value, tracked);
    return tracked;
  }

  #holdMembers(batch: unknown[], from: Provenance, within: readonly object[]): Tracked[] {
    // An array may hold itself.
    const path = [...within, batch];
    const members = batch.filter(isObject).filter((member) => !path.includes(member));
    return members.map((member) => this.#hold(member, from, path));
  }

  #holdReferences(tracked: Tracked, from: Provenance, within: readonly object[]): void {
    const { matches, mayHideMore } = findReferences(tracked.value, (value) => {
      const known = this.#tracked.get(value);
      // A member that held its own array would keep both for ever.
      const isSource = known === from.source && !within.includes(value);
      return isSource || known?.isDisposable ? known : undefined;
    });
    tracked.wrapped = matches;
    for (const match of matches) match.holders++;
    if (!mayHideMore || from.isSourceSpent) return;
    tracked.origin = from.source;
    from.source!.holders++;
  }

  /** A step that returns the array that it was given may have changed its members. */
  #recount(tracked: Tracked, batch: unknown[]): void {
    const former = tracked.members;
    const from = { isInput: false, source: tracked, isSourceSpent: true };
    tracked.members = this.#holdMembers(batch, from, NONE);
    void this.#letAllGo('batch', former);
  }

  #letGo(stage: string, tracked: Tracked): Promise<unknown> | undefined {
    if (--tracked.holders > 0) return undefined;
    const { value, members, wrapped, origin } = tracked;
    this.#tracked.delete(value);
    const disposal = tracked.isMarked ? this.#dispose(stage, value) : undefined;
    const held = origin ? [...wrapped, origin] : wrapped.length > 0 ? wrapped : members;
    if (disposal === undefined) return this.#letAllGo(stage, held);
    // A wrapper may still use what it wraps while it is being disposed of.
    const done = disposal.then(() => this.#letAllGo(stage, held));
    this.#run.waitFor(done);
    return done;
  }

  #letAllGo(stage: string, held: readonly Tracked[]): Promise<unknown> | undefined {
    let pending: Promise<unknown>[] | undefined;
    for (const tracked of held) {
      const disposal = this.#letGo(stage, tracked);
      if (disposal) (pending ??= []).push(disposal);
    }
    return pending && Promise.all(pending);
  }

  #dispose(stage: string, item: object): Promise<unknown> | undefined {
    const fail = (error: unknown): void => this.#run.fail(stage, item, error);
    try {
      const result = dispose(item);
      return isThenable(result) ? Promise.resolve(result).catch(fail) : undefined;
    } catch (error) {
      fail(error);
      return undefined;
    }
  }
}

function mark(tracked: Tracked): void {
  if (tracked.isDisposable) tracked.isMarked = true;
  else tracked.members.forEach(mark);
}

/** It does not look inside a disposable wrapper, which is trusted to dispose of what it wraps. */
function disposablesIn(tracked: Tracked | undefined): readonly Tracked[] {
  if (tracked === undefined) return NONE;
  if (tracked.isDisposable) return [tracked];
  return [...tracked.members, ...tracked.wrapped].flatMap(disposablesIn);
}

function matters({ isDisposable, members, wrapped, origin }: Tracked): boolean {
  return isDisposable || origin !== undefined || wrapped.length > 0 || members.some(matters);
}

function isInput(tracked: Tracked): boolean {
  return tracked.isInput;
}

function isDisposable(value: Partial<Disposable & AsyncDisposable>): boolean {
  return (value[Symbol.asyncDispose] ?? value[Symbol.dispose]) !== undefined;
}

function isBatch(value: object): value is unknown[] {
  return Array.isArray(value) && !isDisposable(value as object);
}
