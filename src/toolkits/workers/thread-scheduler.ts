import { performance } from 'node:perf_hooks';
import { PulseBusError } from '../../core/errors';
import { heapIsShort, heapRefusal } from '../../core/memory';
import { deferred, RESOLVED, type Deferred } from '../../core/promises';
import { nextTurn, sliceIsSpent } from '../../core/time-slice';
import { PendingTasks } from './pending-tasks';
import type { PoolTask } from './pool-task';
import type { PoolSettings } from './options';
import { sharedNow } from './clock';
import { startFailure } from './errors';
import { LoadHistory } from './loading/load-watch';
import { TaskMeter } from './metrics';
import { processWarnings, type PoolHooks } from './pool-hooks';
import { failAll, settleDeath, type ThreadDeath } from './thread-death';
import { PoolThread, type ThreadOwner } from './pool-thread';

/** How long `destroy` lets cancelled tasks clean up, unless it is told otherwise. */
const DESTROY_GRACE_MS = 250;

/** Keeps the threads, and decides which of them gets which task. */
export class ThreadScheduler implements ThreadOwner {
  readonly pendingTasks = new PendingTasks();
  readonly meter: TaskMeter;
  readonly loadHistory = new LoadHistory();
  #threads: PoolThread[] = [];
  /** These include threads that have been told to end. */
  readonly #exits = new Set<Promise<void>>();
  #dispatchIsDue = false;
  #closing: Deferred<void> | undefined;
  readonly #closed = new AbortController();

  constructor(
    readonly settings: PoolSettings,
    readonly hooks: PoolHooks = processWarnings,
  ) {
    this.meter = new TaskMeter(settings.recordTimes === true);
  }

  get threads(): readonly PoolThread[] {
    return this.#threads;
  }

  /** Aborts once the pool is closed and its last task has ended. */
  get closed(): AbortSignal {
    return this.#closed.signal;
  }

  get pending(): number {
    return this.#threads.reduce((sum, thread) => sum + thread.pending, this.pendingTasks.size);
  }

  /** Starts the threads that are always kept. */
  async start(): Promise<void> {
    this.#checkOpen();
    try {
      this.#keepMinimum();
      await Promise.all(this.#threads.map((thread) => thread.started));
    } catch (error) {
      throw startFailure(error);
    }
  }

  /** Throws if the pool is closed or full. */
  add(task: PoolTask): void {
    this.#checkOpen();
    this.#checkRoom();
    if (this.meter.recordsTimes) task.addedAt = sharedNow();
    this.pendingTasks.push(task);
    this.onChange();
  }

  /** Ends the threads once all tasks have ended. */
  close(): Promise<void> {
    this.#closing ??= deferred();
    this.onChange();
    return this.#closing.promise;
  }

  /** Cancels all tasks, then closes. */
  async destroy(graceMs = DESTROY_GRACE_MS): Promise<void> {
    const closed = this.close();
    const reason = new PulseBusError('POOL_CLOSED', 'The pool was destroyed.');
    for (const thread of this.#threads) thread.giveBack();
    const held = this.#threads.flatMap((thread) => thread.tasks);
    for (const task of held) task.cancel(reason);
    for (const task of this.pendingTasks.extract(() => true)) task.end('cancelled', reason);
    const timer = setTimeout(() => this.#endAll(), graceMs);
    await closed;
    clearTimeout(timer);
  }

  onChange(): void {
    if (this.#dispatchIsDue) return;
    this.#dispatchIsDue = true;
    // Deferred, so that tasks added in one turn share a message.
    void (sliceIsSpent() ? nextTurn() : RESOLVED).then(this.#dispatch);
  }

  onIdleTimeout(thread: PoolThread): void {
    if (this.#threads.length <= this.settings.minThreads) return;
    this.#remove(thread);
    thread.end();
  }

  onLost(thread: PoolThread, death: ThreadDeath): void {
    this.#remove(thread);
    const loadsElsewhere = this.#threads.some((other) => other.hasLoaded(death.loading));
    const unreported = settleDeath(death, this.pendingTasks, loadsElsewhere);
    if (unreported) this.hooks.onUnreportedCrash(unreported);
    if (death.phase !== 'starting') this.#guardLaunch(() => this.#keepMinimum());
    this.onChange();
  }

  readonly #dispatch = (): void => {
    this.#dispatchIsDue = false;
    const now = performance.now();
    const priority = this.pendingTasks.peek()?.priority ?? -Infinity;
    for (const thread of this.#threads) {
      const isStalled = !thread.sendAhead.update(now, thread.load === 0);
      // Tasks that were sent ahead must not begin before a more urgent one.
      if (isStalled || priority > thread.lowestPriority) thread.giveBack();
    }
    this.#guardLaunch(this.#place);
    for (const thread of this.#threads) thread.flush();
    if (this.#closing && this.pendingTasks.size === 0 && this.#threads.every(isIdle))
      this.#endAll();
  };

  readonly #place = (): void => {
    if (this.pendingTasks.size > 0) this.#keepMinimum();
    do this.#fillSlots();
    while (this.pendingTasks.size === 0 && this.#rebalance());
    this.#sendAhead();
  };

  #fillSlots(): void {
    while (this.pendingTasks.size > 0) {
      let thread = this.#freest();
      if (this.#canGrow && (thread?.load !== 0 || thread.isLoading)) thread = this.#spawn();
      if (thread === undefined) return;
      thread.give(this.pendingTasks.shift()!);
    }
  }

  /** Takes back tasks that wait on one thread while another could begin them. */
  #rebalance(): boolean {
    const free = this.#freest();
    const lightest = this.#canGrow ? 0 : free?.load;
    if (lightest === undefined) return false;
    for (const thread of this.#threads) {
      let surplus = (thread.load - lightest) >> 1;
      if (thread.load === 1 && free?.load === 0 && thread.isCold && free.isWarmFor(thread)) {
        surplus = 1;
      }
      if (surplus > 0 && thread.giveBack(surplus)) return true;
    }
    return false;
  }

  #sendAhead(): void {
    const { pendingTasks } = this;
    const share = Math.ceil(pendingTasks.size / this.#threads.length);
    for (const thread of this.#threads) {
      const { ahead } = thread.sendAhead;
      const room = thread.room(ahead);
      // A thread is topped up only when it has much room, since each top-up costs a message.
      if (room < ahead / 2) continue;
      for (let count = Math.min(room, share); count > 0; count--) {
        const task = pendingTasks.peek();
        // A task that moves buffers could not be taken back, so it waits for a free slot.
        if (task === undefined || task.transferList) return;
        thread.give(pendingTasks.shift()!);
        // Large requests are slow to clone, and many of them sent ahead would fill memory.
        if (sliceIsSpent()) return this.onChange();
      }
    }
  }

  /** The least loaded thread with a free slot. */
  #freest(): PoolThread | undefined {
    let best: PoolThread | undefined;
    for (const thread of this.#threads) {
      if (thread.room() <= 0) continue;
      if (!best || thread.load < best.load || (thread.load === best.load && best.isCold)) {
        best = thread;
      }
    }
    return best;
  }

  get #canGrow(): boolean {
    return this.#threads.length < this.settings.maxThreads;
  }

  #checkRoom(): void {
    const { maxPending } = this.settings;
    let held = this.pendingTasks.size;
    for (const thread of this.#threads) held += thread.load;
    // The exact count reads every claim, so it waits until the limit is near.
    if (held >= maxPending && this.pending >= maxPending) {
      const message = `The pool has ${maxPending} tasks pending. Wait for some to end, or raise maxPending.`;
      throw new PulseBusError('POOL_FULL', message);
    }
    if (maxPending !== Infinity && heapIsShort(held))
      throw new PulseBusError('POOL_FULL', `The pool holds ${held} tasks. ${heapRefusal()}`);
  }

  #checkOpen(): void {
    if (!this.#closing) return;
    throw new PulseBusError('POOL_CLOSED', 'The pool is closed. Make a new one for more tasks.');
  }

  #guardLaunch(action: () => void): void {
    try {
      action();
    } catch (error) {
      failAll(
        this.pendingTasks.extract(() => true),
        startFailure(error),
      );
    }
  }

  #keepMinimum(): void {
    while (!this.#closing && this.#threads.length < this.settings.minThreads) this.#spawn();
  }

  #spawn(): PoolThread {
    const thread = new PoolThread(this);
    const { exited } = thread;
    this.#threads.push(thread);
    this.#exits.add(exited);
    void exited.then(() => this.#exits.delete(exited));
    return thread;
  }

  #remove(thread: PoolThread): void {
    this.#threads = this.#threads.filter((other) => other !== thread);
  }

  #endAll(): void {
    for (const thread of this.#threads.splice(0)) thread.end();
    this.#closed.abort();
    void Promise.all(this.#exits).then(() => this.#closing!.resolve());
  }
}

function isIdle(thread: PoolThread): boolean {
  return thread.load === 0;
}
