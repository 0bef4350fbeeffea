import { isThenable } from '../../../core/promises';
import type { Engine } from '../engine';
import type { Join } from './join';
import type { Inlet, Part } from '../part';
import type { JunctionStep } from '../plan';
import { Stage } from './stage';
import type { Ticket } from '../ticket';

/** Steps that have been connected: where their items go in, and their parts in order. */
export interface Chain {
  readonly inlet: Inlet;
  readonly parts: readonly Part[];
}

/** Distributes items to branches, one item at a time. */
abstract class JunctionStage extends Stage<JunctionStep> {
  readonly wantsFlushes: boolean;
  readonly #inside: Part[];
  #delivery: { item: unknown; ticket: Ticket | undefined; to: Inlet[] } | undefined;
  #isFlushing = false;

  constructor(
    engine: Engine,
    step: JunctionStep,
    next: Inlet,
    protected readonly branches: readonly Chain[],
    join: Join,
  ) {
    super(engine, step, next);
    this.wantsFlushes = next.wantsFlushes || branches.some(({ inlet }) => inlet.wantsFlushes);
    this.#inside = [...branches.flatMap(({ parts }) => parts), join];
  }

  get isFree(): boolean {
    return this.isEmpty && !this.#isFlushing && this.branchesAreFree();
  }

  disposes(isInput: boolean): boolean {
    return this.branches.some(({ inlet }) => inlet.disposes(isInput));
  }

  move(): boolean {
    if (this.#delivery) return this.#deliver();
    if (this.counts.running > 0) return false;
    if (this.#isFlushing) return this.#endFlush();
    if (this.queue.shiftFlush()) return this.#beginFlush();
    return this.queue.size > 0 && this.route();
  }

  override abandon(): void {
    super.abandon();
    this.#deliver();
  }

  /** Takes the next item, and calls `send` now or later. False if it cannot be taken yet. */
  protected abstract route(): boolean;

  protected branchesAreFree(): boolean {
    return this.branches.every(({ inlet }) => inlet.isFree);
  }

  protected take(): unknown {
    this.counts.running++;
    return this.queue.shift();
  }

  protected send(item: unknown, ticket: Ticket | undefined, to: Inlet[]): void {
    this.#delivery = { item, ticket, to };
    this.engine.wake();
  }

  #deliver(): boolean {
    if (!this.#delivery) return false;
    const { item, ticket, to } = this.#delivery;
    if (!this.engine.stopped && !to.every((inlet) => inlet.hasRoom)) return false;
    to.forEach((inlet, index) => inlet.push(item, index === 0 ? ticket : ticket?.share()));
    this.#delivery = undefined;
    this.counts.running--;
    this.counts.done++;
    return true;
  }

  #beginFlush(): boolean {
    for (const { inlet } of this.branches) inlet.flush();
    // For a batch after the join to be cut exactly, no later item may overtake in a faster branch.
    this.#isFlushing = this.next.wantsFlushes;
    return true;
  }

  #endFlush(): boolean {
    if (!this.#inside.every((part) => part.isEmpty)) return false;
    this.#isFlushing = false;
    this.next.flush();
    return true;
  }
}

class BroadcastStage extends JunctionStage {
  readonly #inlets = this.branches.map(({ inlet }) => inlet);

  protected route(): boolean {
    const item = this.take();
    this.engine.disposer?.share(item, this.#inlets.length);
    this.send(item, this.queue.shiftTicket(), this.#inlets);
    return true;
  }
}

class BalanceStage extends JunctionStage {
  #turn = 0;

  protected route(): boolean {
    for (let left = this.branches.length; left > 0; left--) {
      const branch = this.branches[this.#turn]!;
      this.#turn = (this.#turn + 1) % this.branches.length;
      if (!holdsNone(branch)) continue;
      this.send(this.take(), this.queue.shiftTicket(), [branch.inlet]);
      return true;
    }
    return false;
  }

  protected override branchesAreFree(): boolean {
    return this.branches.some((branch) => holdsNone(branch) && branch.inlet.isFree);
  }
}

function holdsNone({ inlet, parts }: Chain): boolean {
  return inlet.hasRoom && !parts.some((part) => part instanceof Stage && part.isBusy);
}

class ForkStage extends JunctionStage {
  protected route(): boolean {
    this.#choose(this.take(), this.queue.shiftTicket(), 0);
    return true;
  }

  /** Tries the branches from `index` on. The last has no test. */
  #choose(item: unknown, ticket: Ticket | undefined, index: number): void {
    const { when } = this.step.branches[index]!;
    const decide = (matches: unknown): void => {
      if (matches) this.send(item, ticket, [this.branches[index]!.inlet]);
      else if (this.engine.stopped) this.#drop(item, undefined);
      else this.#choose(item, ticket, index + 1);
    };
    try {
      const matches = !when || when(item, this.engine.context);
      if (!isThenable(matches)) return decide(matches);
      Promise.resolve(matches).then(decide, (error) => this.#drop(item, error));
    } catch (error) {
      this.#drop(item, error);
    }
  }

  #drop(item: unknown, error: unknown): void {
    this.counts.running--;
    this.discard(item, this.giveUp(item, error));
    this.engine.wake();
  }
}

export const junctionStages = { fork: ForkStage, broadcast: BroadcastStage, balance: BalanceStage };
