import { Deque } from '../../core/collections/deque';
import type { NextState, Settled, Settlement } from '../store/claims';
import type { Consequences } from './flow-driver';
import type { Held } from './leases';
import type { EngineParts } from './parts';
import { Unanswered } from './requests';
import type { Routine } from './routines';
import { bytesOf, commitUnits } from './units';

const MAX_GROUP = 1000;
const MAX_GROUP_BYTES = 8 * 2 ** 20;
/** Each failure that may be one row's fault cuts the size of its next group by this. */
const SPLIT = 8;

/** The end of a claim, on its way to the store. */
export interface Ending extends Settlement {
  readonly held: Held;
  readonly consequences?: Consequences | undefined;
}

/** Writes what came of the claims of all flows, in groups, and goes on trying through an outage. */
export class Settler {
  #fresh: Ending[] = [];
  /** Groups whose write has failed, or met a lock. They go apart, so that one bad row holds up no later one. */
  readonly #failed = new Deque<readonly Ending[]>();
  readonly #writing: Routine;
  readonly #rewriting: Routine;

  constructor(
    private readonly parts: EngineParts,
    private readonly onWritten: (held: Held, next: NextState | undefined) => void,
  ) {
    const what = 'record the outcomes of durable pulses';
    this.#writing = parts.routines.add(what, () => this.#writeFresh());
    this.#rewriting = parts.routines.add(what, () => this.#writeFailed());
  }

  add(ending: Ending): void {
    if (this.#fresh.push(ending) === 1) this.#writing.wake();
  }

  /** Resolves once each of those added so far has been tried once. */
  push(): Promise<void> {
    return this.#writing.run();
  }

  /** Resolves once the store has those added so far. */
  async flush(): Promise<void> {
    await this.push();
    if (this.#failed.size > 0 || this.#rewriting.isRunning) await this.#rewriting.run();
  }

  async #writeFresh(): Promise<void> {
    const all = this.#fresh;
    this.#fresh = [];
    const units = all.filter(hasEffects);
    if (units.length === 0) return this.#writeGroups(all);
    // The two kinds take different calls, so no group has both.
    const plain = all.filter((ending) => !hasEffects(ending));
    await Promise.all([this.#writeGroups(units), this.#writeGroups(plain)]);
  }

  async #writeGroups(all: readonly Ending[]): Promise<void> {
    for (const endings of groupsOf(all, MAX_GROUP)) {
      try {
        await this.#write(endings, false);
      } catch (error) {
        this.#putOff(endings, error);
        this.#rewriting.wake();
      }
    }
  }

  async #writeFailed(): Promise<void> {
    let failure: { error: unknown } | undefined;
    for (let left = this.#failed.size; left > 0; left--) {
      const endings = this.#failed.shift()!;
      try {
        await this.#write(endings, true);
      } catch (error) {
        failure = { error };
        if (!this.#putOff(endings, error)) break;
      }
    }
    if (failure) throw failure.error;
  }

  /** Gives whether one of the rows may be to blame. A lock on one shows as a timeout. */
  #putOff(endings: readonly Ending[], error: unknown): boolean {
    const maySplit =
      error instanceof Unanswered || this.parts.requests.faultOf(error).kind !== 'away';
    const size = maySplit ? Math.ceil(endings.length / SPLIT) : MAX_GROUP;
    for (const group of groupsOf(endings, size)) this.#failed.push(group);
    return maySplit && !this.parts.requests.isClosed;
  }

  async #write(endings: readonly Ending[], hasFailed: boolean): Promise<void> {
    const { requests, store } = this.parts;
    const answers = hasEffects(endings[0]!)
      ? await commitUnits(this.parts, endings, hasFailed)
      : await requests.background((call) => store.settle(endings, call, !hasFailed));
    for (const [index, ending] of endings.entries()) {
      const answer = answers[index]!;
      if (answer === 'locked') continue;
      if (answer !== 'applied') this.#warnIfLate(ending, answer, hasFailed);
      const isApplied = answer === 'applied' || answer === 'late';
      ending.consequences?.ended?.(isApplied);
      this.onWritten(ending.held, isApplied ? ending.next : undefined);
    }
    const locked = endings.filter((_, index) => answers[index] === 'locked');
    if (locked.length === 0) return;
    this.#failed.push(locked);
    this.#rewriting.wake();
  }

  #warnIfLate({ held, next, progress, claim }: Ending, answer: Settled, hasFailed: boolean): void {
    const wasAttempted = next.state === 'handled' || progress.attempts > claim.attempts;
    // A write that seemed to fail may have deleted the row itself.
    if (answer === 'cancelled' || !wasAttempted || (answer === 'lost' && hasFailed)) return;
    this.parts.routines.warn(
      { flow: held.queue.flow.name },
      'An attempt outlasted its hold on the pulse, which may have run again. If the flow blocks the event loop, give it a "worker" or raise "redeliverAfterMs"',
    );
  }
}

function hasEffects({ consequences }: Ending): boolean {
  return consequences?.effects !== undefined;
}

function groupsOf(endings: readonly Ending[], size: number): Ending[][] {
  const groups: Ending[][] = [];
  let bytes = Infinity;
  for (const ending of endings) {
    if (bytes > MAX_GROUP_BYTES || groups.at(-1)!.length >= size) {
      groups.push([]);
      bytes = 0;
    }
    groups.at(-1)!.push(ending);
    bytes += bytesOf(ending.consequences?.effects);
  }
  return groups;
}
