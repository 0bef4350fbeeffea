import { MessageChannel, type Worker } from 'node:worker_threads';
import { deferred, noop } from '../../core/promises';
import { AssignedTasks } from './assigned-tasks';
import { notCloneable } from './errors';
import { launch } from './launch';
import { LoadWatch, type LoadHistory } from './loading/load-watch';
import type { TaskMeter } from './metrics';
import { OpenCalls } from './open-calls';
import type { PoolSettings } from './options';
import type { EndState } from './messages/outcome';
import { packLossy, unpack, type Packed } from './messages/packing';
import type { PendingTasks } from './pending-tasks';
import type { PoolHooks } from './pool-hooks';
import type { PoolTask, TaskHolder } from './pool-task';
import { PostBatcher } from './messages/post-batcher';
import { SendAheadLimit } from './send-ahead-limit';
import { Report, type ConsoleWrite, type TaskSource, type ThreadCall } from './messages/protocol';
import { ReportReader } from './messages/report-reader';
import { MAX_ASSIGNED, SharedState } from './messages/shared-state';
import type { ThreadDeath } from './thread-death';
import { writeOutput } from './thread-output';

/** What a thread needs of its pool. */
export interface ThreadOwner {
  readonly settings: PoolSettings;
  readonly pendingTasks: PendingTasks;
  readonly hooks: PoolHooks;
  readonly meter: TaskMeter;
  readonly loadHistory: LoadHistory;
  /** The thread may have room for more. */
  onChange(): void;
  onIdleTimeout(thread: PoolThread): void;
  /** The thread has died, or been ended with work on it. */
  onLost(thread: PoolThread, death: ThreadDeath): void;
}

/** The pool's side of one worker thread. */
export class PoolThread implements TaskHolder {
  readonly sendAhead = new SendAheadLimit();
  /** No task that waits on it has a lower priority than this. */
  lowestPriority = Infinity;
  readonly #owner: ThreadOwner;
  readonly #shared = new SharedState();
  readonly #reader: ReportReader;
  readonly #loadWatch: LoadWatch;
  readonly #worker: Worker;
  readonly #batcher: PostBatcher;
  readonly #calls: OpenCalls;
  /** A cancelled task stays until the thread is done with it. */
  readonly #tasks = new AssignedTasks();
  readonly #graceTimers = new Map<number, NodeJS.Timeout>();
  readonly #sources = new Map<number, TaskSource>();
  readonly #started = deferred();
  readonly #exited = deferred();
  #phase: 'starting' | 'ready' | 'proven' | 'ended' = 'starting';
  /** Holds the error that the thread died of, which may be any value. */
  #crash: { readonly error: unknown } | undefined;
  #keepsProcessAlive = true;
  #idleTimer: NodeJS.Timeout | undefined;

  /** Throws if the thread cannot be launched. */
  constructor(owner: ThreadOwner) {
    const { port1: port, port2 } = new MessageChannel();
    this.#owner = owner;
    this.#worker = launch(owner.settings, port2, this.#shared.memory);
    this.#batcher = new PostBatcher(port, this.#shared, (ticket, error) => {
      this.#release(ticket)?.end('failed', error);
      owner.onChange();
    });
    this.#calls = new OpenCalls(this.#batcher, () => owner.onChange());
    this.#started.promise.catch(noop);

    this.#reader = new ReportReader(port, this.#shared, {
      onReport: (kind, id, body) => this.#receive(kind, id, body),
      onUnreadable: (kind, id, error) => this.#receiveUnreadable(kind, id, error),
      onRead: () => owner.onChange(),
    });
    const { loadTimeoutMs } = owner.settings;
    this.#loadWatch = new LoadWatch(owner.loadHistory, loadTimeoutMs, {
      catchUp: () => this.#reader.drain(),
      onOverdue: () => this.#reviewLoad(),
      onSlow: (message) => owner.hooks.onSlowLoad(message),
      onTimeout: (error) => this.#lose('load-timed-out', error),
    });
    this.#loadWatch.begin(undefined);

    this.#worker.on('error', (error) => (this.#crash ??= { error }));
    this.#worker.on('exit', (exitCode) => {
      this.#reader.drain();
      const exit = Object.assign(new Error(`It exited with code ${exitCode}.`), { exitCode });
      this.#lose('crashed', this.#crash ? this.#crash.error : exit);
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
    return other.tasks.every((task) => this.hasLoaded(task.source));
  }

  hasLoaded(source: TaskSource | undefined): boolean {
    return source !== undefined && !this.isCold && this.#sources.has(source.id);
  }

  /** The task is on its way by the next `flush`. */
  give(task: PoolTask): void {
    const { source } = task;
    if (!this.#sources.has(source.id)) {
      this.#sources.set(source.id, source);
      this.#batcher.command({ kind: 'define', source });
    }
    task.holder = this;
    task.ticket = this.#shared.offer();
    this.#tasks.add(task);
    this.lowestPriority = Math.min(this.lowestPriority, task.priority);
    this.#batcher.add(task);
    if (this.#loadWatch.isOverdue && source === this.#loadWatch.source)
      this.#owner.hooks.onOverdueLoad?.(task);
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
    if (count === Infinity) this.lowestPriority = Infinity;
    this.#owner.pendingTasks.putBack(tasks);
    this.sendAhead.halt();
    return tasks.length > 0;
  }

  hasBegun(task: PoolTask): boolean {
    return this.#shared.hasBegun(task.ticket);
  }

  abandon(task: PoolTask, reason: unknown): void {
    const { ticket } = task;
    if (this.#withdraw(task)) {
      this.sendAhead.halt();
      if (this.#loadWatch.mayBeGivenUp) this.#reviewLoad();
    } else {
      this.giveBack();
      // The reason is posted before the task is marked, so that a task that sees the mark finds the
      // reason on its port.
      this.#batcher.command({ kind: 'cancel', ticket, reason: packLossy(reason) });
      this.#shared.cancel(ticket);
      const timer = setTimeout(() => this.#endGrace(ticket), this.#owner.settings.cancelGraceMs);
      this.#graceTimers.set(ticket, timer);
    }
    this.#owner.onChange();
  }

  /** Ends the thread, whatever it is doing. */
  end(): void {
    this.#reader.drain();
    this.#phase = 'ended';
    this.#loadWatch.close();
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
    this.#reader.drain();
    const timer = this.#graceTimers.get(ticket);
    if (timer === undefined) return;
    this.giveBack();
    // A cancelled task that awaits a reply uses no CPU, and ending the thread would fail its other tasks.
    if (this.#awaitsReply(ticket) && this.tasks.some((task) => !task.hasEnded))
      return void timer.refresh();
    this.#lose(
      'replaced',
      new Error('It was ended, as a cancelled task on it outran cancelGraceMs.'),
    );
  }

  /** Tells of the tasks that wait for an overdue load, and replaces the thread if there are none. */
  #reviewLoad(): void {
    const { source, mayBeGivenUp } = this.#loadWatch;
    const { tasks } = this;
    const waiting = tasks.filter((task) => task.source === source);
    for (const task of waiting) this.#owner.hooks.onOverdueLoad?.(task);
    // A task that has begun, or whose buffers have moved, would die with the thread.
    const holdsOthers = tasks.some((task) => task.transferList ?? this.hasBegun(task));
    if (!mayBeGivenUp || waiting.length > 0 || holdsOthers) return;
    this.#loadWatch.countGivenUp();
    this.#lose('replaced', new Error('It was ended, as no task waited for what it was loading.'));
  }

  #lose(kind: ThreadDeath['kind'], cause: unknown): void {
    const phase = this.#phase;
    if (phase === 'ended') return;
    const waiting = this.tasks.filter((task) => this.#withdraw(task));
    const begun = this.tasks;
    if (phase === 'starting') this.#started.reject(cause);
    this.end();
    const loading = this.#sources.get(this.#shared.loading);
    this.#owner.onLost(this, { kind, cause, phase, begun, waiting, loading });
  }

  #receive(kind: number, id: number, body: unknown): void {
    const { callHandler } = this.#owner.hooks;
    switch (kind) {
      case Report.value:
        return this.#finish(id, 'succeeded', body);
      case Report.packedValue:
        return this.#finish(id, 'succeeded', unpack(body as Packed));
      case Report.error:
        return this.#finish(id, 'failed', unpack(body as Packed));
      case Report.note:
        return callHandler!.note(body, this.#tasks.get(id));
      case Report.call: {
        const task = this.#tasks.get((body as ThreadCall).ticket ?? 0);
        return this.#calls.serve(callHandler!, id, body as ThreadCall, task);
      }
      case Report.abort:
        return this.#calls.abort(id, body as Packed);
      case Report.signalGone:
        return this.#calls.forgetSignal(id);
      case Report.output:
        return writeOutput(body as ConsoleWrite);
      case Report.crash:
        return void (this.#crash = { error: unpack(body as Packed) });
      case Report.loading:
        return this.#loadWatch.begin(this.#sources.get(id));
      case Report.loaded:
        return this.#loadWatch.finish();
      case Report.ready:
        if (this.#phase === 'starting') this.#phase = 'ready';
        this.#loadWatch.finish();
        return this.#started.resolve();
    }
  }

  #receiveUnreadable(kind: number, id: number, error: unknown): void {
    if (kind === Report.call) this.#calls.refuse(id, notCloneable('message', error));
    if (kind === Report.value || kind === Report.packedValue || kind === Report.error)
      this.#finish(id, 'failed', notCloneable('result', error));
  }

  #finish(ticket: number, state: EndState, result: unknown): void {
    if (this.#phase === 'ready') this.#phase = 'proven';
    this.sendAhead.countFinished();
    const task = this.#release(ticket);
    if (task?.addedAt !== undefined) {
      const beganAt = this.#shared.beganAt(ticket);
      this.#owner.meter.recordRun(beganAt - task.addedAt, this.#shared.endedAt(ticket) - beganAt);
    }
    task?.end(state, result);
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
