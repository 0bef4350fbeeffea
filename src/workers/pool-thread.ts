import { MessageChannel, receiveMessageOnPort } from 'node:worker_threads';
import type { MessagePort, Worker } from 'node:worker_threads';
import { deferred, noop } from '../core/promises';
import { sliceIsSpent } from '../core/time-slice';
import type { PendingTasks } from './pending-tasks';
import { SharedState, MAX_ASSIGNED, idIn, kindIn } from './shared-state';
import { OpenCalls, type CallHandler } from './open-calls';
import { AssignedTasks } from './assigned-tasks';
import type { TaskHolder, PoolTask } from './pool-task';
import { launch } from './launch';
import type { PoolSettings } from './options';
import { PostBatcher } from './post-batcher';
import type { EndState } from './outcome';
import { Prefetch } from './prefetch';
import type { ThreadDeath } from './thread-death';
import { Report, type ThreadCall, type TaskSource } from './protocol';
import { notCloneable, packThrown, unpackThrown, type Thrown } from './thrown';

/** What a thread needs of its pool. */
export interface ThreadOwner {
  readonly settings: PoolSettings;
  readonly pendingTasks: PendingTasks;
  readonly callHandler: CallHandler | undefined;
  /** The thread may have room for more. */
  onChange(): void;
  onIdleTimeout(thread: PoolThread): void;
  /** The thread has died, or been ended with work on it. */
  onLost(thread: PoolThread, death: ThreadDeath): void;
}

/** The pool's side of one worker thread. */
export class PoolThread implements TaskHolder {
  readonly prefetch = new Prefetch();
  readonly #owner: ThreadOwner;
  readonly #shared = new SharedState();
  readonly #port: MessagePort;
  readonly #worker: Worker;
  readonly #batcher: PostBatcher;
  readonly #calls: OpenCalls;
  /** A cancelled task stays until the thread is done with it. */
  readonly #tasks = new AssignedTasks();
  readonly #graceTimers = new Map<number, NodeJS.Timeout>();
  readonly #sources = new Set<TaskSource>();
  readonly #started = deferred();
  readonly #exited = deferred();
  #phase: 'starting' | 'ready' | 'proven' | 'ended' = 'starting';
  #keepsProcessAlive = true;
  #idleTimer: NodeJS.Timeout | undefined;

  /** Throws if the thread cannot be launched. */
  constructor(owner: ThreadOwner) {
    const { port1: port, port2 } = new MessageChannel();
    this.#owner = owner;
    this.#port = port;
    this.#worker = launch(owner.settings, port2, this.#shared.memory);
    this.#batcher = new PostBatcher(port, this.#shared, (ticket, error) => {
      this.#release(ticket)?.end('failed', notCloneable('The request', error));
      owner.onChange();
    });
    this.#calls = new OpenCalls(this.#batcher, () => owner.onChange());
    this.#started.promise.catch(noop);

    port.on('message', (body) => (this.#receive(body), this.#drain(sliceIsSpent)));
    port.on('messageerror', (error) => (this.#receiveUnreadable(error), this.#drain(sliceIsSpent)));
    port.unref();
    let cause: unknown;
    this.#worker.on('error', (error) => (cause = error));
    this.#worker.on('exit', (exitCode) => {
      this.#drain();
      this.#lose(
        cause ?? Object.assign(new Error(`It exited with code ${exitCode}.`), { exitCode }),
      );
      this.#exited.resolve();
    });
  }

  /** Settles when the thread is ready for tasks, or has ended. */
  get started(): Promise<void> {
    return this.#started.promise;
  }

  get exited(): Promise<void> {
    return this.#exited.promise;
  }

  /** The tasks that it holds, begun or not. */
  get load(): number {
    return this.#tasks.size;
  }

  get tasks(): PoolTask[] {
    return this.#tasks.toArray();
  }

  get pending(): number {
    return this.tasks.filter((task) => task.state === 'pending').length;
  }

  /** Whether it loads a module, which goes on though the task that needed it has left. */
  get isLoading(): boolean {
    return this.#shared.loading !== 0;
  }

  get isCold(): boolean {
    return this.#phase === 'starting' || this.isLoading;
  }

  /** How many more tasks it can take, with `ahead` of them waiting for a slot. */
  room(ahead = 0): number {
    // A thread with a cancelled task may have to be ended, so it gets no new task that would die with it.
    if (this.#graceTimers.size > 0 && ![...this.#graceTimers.keys()].every(this.#awaitsReply))
      return 0;
    const slots = this.#owner.settings.tasksPerThread + this.#calls.lentSlots;
    return Math.min(slots + ahead, MAX_ASSIGNED) - this.load;
  }

  /** Whether it could begin all of `other`'s tasks with nothing to load. */
  isWarmFor(other: PoolThread): boolean {
    return !this.isCold && other.tasks.every((task) => this.#sources.has(task.source));
  }

  /** The task is on its way by the next `flush`. */
  give(task: PoolTask): void {
    const { source } = task;
    if (!this.#sources.has(source)) {
      this.#sources.add(source);
      this.#batcher.command({ kind: 'define', source });
    }
    task.holder = this;
    task.ticket = this.#shared.offer();
    this.#tasks.add(task);
    this.#batcher.add(task);
  }

  /** Posts what it was given, and lets the process exit if it has nothing to do. */
  flush(): void {
    this.#batcher.flush();
    const isNeeded = this.load > 0 || this.#phase === 'starting';
    if (isNeeded === this.#keepsProcessAlive) return;
    this.#keepsProcessAlive = isNeeded;
    if (isNeeded) return this.#worker.ref();
    this.#worker.unref();
    const { idleTimeoutMs } = this.#owner.settings;
    if (idleTimeoutMs === Infinity) return;
    if (this.#idleTimer) return void this.#idleTimer.refresh();
    this.#idleTimer = setTimeout(() => {
      this.#idleTimer = undefined;
      if (this.load === 0) this.#owner.onIdleTimeout(this);
    }, idleTimeoutMs).unref();
  }

  /** Returns up to `count` tasks that have not begun to the pending tasks. False if there were none. */
  giveBack(count = Infinity): boolean {
    const tasks: PoolTask[] = [];
    for (const task of this.tasks) {
      if (tasks.length === count) break;
      if (!task.transferList && this.#withdraw(task)) tasks.push(task);
    }
    this.#owner.pendingTasks.putBack(tasks);
    this.prefetch.halt();
    return tasks.length > 0;
  }

  hasBegun(task: PoolTask): boolean {
    return this.#shared.hasBegun(task.ticket);
  }

  abandon(task: PoolTask, reason: unknown): void {
    const { ticket } = task;
    if (this.#withdraw(task)) {
      this.prefetch.halt();
    } else {
      this.giveBack();
      // In this order, so that a task that sees the mark finds the reason on its port.
      this.#batcher.command({ kind: 'cancel', ticket, reason: packThrown(reason) });
      this.#shared.cancel(ticket);
      const timer = setTimeout(() => this.#endGrace(ticket), this.#owner.settings.cancelGraceMs);
      this.#graceTimers.set(ticket, timer);
    }
    this.#owner.onChange();
  }

  /** Ends the thread, whatever it is doing. */
  end(): void {
    this.#drain();
    this.#phase = 'ended';
    clearTimeout(this.#idleTimer);
    for (const timer of this.#graceTimers.values()) clearTimeout(timer);
    this.#started.resolve();
    void this.#worker.terminate();
  }

  #withdraw({ ticket }: PoolTask): boolean {
    const isWithdrawn = this.#shared.withdraw(ticket);
    if (isWithdrawn) this.#tasks.take(ticket);
    return isWithdrawn;
  }

  readonly #awaitsReply = (ticket: number): boolean =>
    this.#calls.isAwaitedBy(this.#tasks.get(ticket));

  #endGrace(ticket: number): void {
    this.#drain();
    const timer = this.#graceTimers.get(ticket);
    if (timer === undefined) return;
    this.giveBack();
    // A cancelled task that awaits a reply uses no CPU, and ending the thread would fail its other tasks.
    if (this.#awaitsReply(ticket) && this.tasks.some((task) => !task.hasEnded))
      return void timer.refresh();
    this.#lose(new Error('It was ended, as a cancelled task on it outran cancelGraceMs.'));
  }

  #lose(cause: unknown): void {
    const phase = this.#phase;
    if (phase === 'ended') return;
    const waiting = this.tasks.filter((task) => this.#withdraw(task));
    const begun = this.tasks;
    if (phase === 'starting') this.#started.reject(cause);
    this.end();
    this.#owner.onLost(this, { cause, phase, begun, waiting, loading: this.#shared.loading });
  }

  /** Reading the port directly is several times quicker than an event for each message. */
  #drain(shouldPause?: () => boolean): void {
    while (!shouldPause?.()) {
      let entry;
      try {
        entry = receiveMessageOnPort(this.#port);
      } catch (error) {
        this.#receiveUnreadable(error);
        continue;
      }
      if (entry === undefined) break;
      this.#receive(entry.message);
    }
    this.#shared.acknowledge();
    this.#owner.onChange();
  }

  #receive(body: unknown): void {
    const label = this.#shared.readLabel();
    this.#shared.countReport();
    const id = idIn(label);
    const { callHandler } = this.#owner;
    switch (kindIn(label)) {
      case Report.value:
        return this.#finish(id, 'succeeded', body);
      case Report.error:
        return this.#finish(id, 'failed', unpackThrown(body as Thrown));
      case Report.note:
        return callHandler!.note(body, this.#tasks.get(id));
      case Report.call: {
        const task = this.#tasks.get((body as ThreadCall).ticket ?? 0);
        return this.#calls.serve(callHandler!, id, body as ThreadCall, task);
      }
      case Report.abort:
        return this.#calls.abort(id, body as Thrown);
      case Report.ready:
        if (this.#phase === 'starting') this.#phase = 'ready';
        return this.#started.resolve();
    }
  }

  /** A thread has the larger stack, so it can write a value that is too deep to read here. */
  #receiveUnreadable(error: unknown): void {
    const label = this.#shared.readLabel();
    this.#shared.countReport();
    const kind = kindIn(label);
    if (kind === Report.call) this.#calls.refuse(idIn(label), notCloneable('The message', error));
    if (kind === Report.value || kind === Report.error) {
      this.#finish(idIn(label), 'failed', notCloneable('The result', error));
    }
  }

  #finish(ticket: number, state: EndState, result: unknown): void {
    if (this.#phase === 'ready') this.#phase = 'proven';
    this.prefetch.countFinished();
    this.#release(ticket)?.end(state, result);
  }

  #release(ticket: number): PoolTask | undefined {
    const task = this.#tasks.take(ticket);
    this.#shared.release(ticket);
    if (task?.hasEnded) {
      clearTimeout(this.#graceTimers.get(ticket));
      this.#graceTimers.delete(ticket);
    }
    return task;
  }
}
