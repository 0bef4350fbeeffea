import { MessageChannel, receiveMessageOnPort } from 'node:worker_threads';
import type { MessagePort, Worker } from 'node:worker_threads';
import { deferred, noop } from '../core/promises';
import { sliceIsSpent } from '../core/time-slice';
import type { Backlog } from './backlog';
import { Board, BOARD_SIZE, idIn, kindIn } from './board';
import { Calls, type Switchboard } from './calls';
import { HeldJobs } from './held-jobs';
import type { Holder, Job } from './job';
import { launch } from './launch';
import type { Settings } from './options';
import { Outbox } from './outbox';
import type { EndState } from './outcome';
import { Pace } from './pace';
import type { Remains } from './post-mortem';
import { Report, type Call, type Source } from './protocol';
import { notCloneable, packThrown, unpackThrown, type Thrown } from './thrown';

/** What a thread needs of its pool. */
export interface ThreadOwner {
  readonly settings: Settings;
  readonly backlog: Backlog;
  readonly switchboard: Switchboard | undefined;
  /** The thread may have room for more. */
  onChange(): void;
  onIdleTimeout(thread: Thread): void;
  /** The thread has died, or been ended with work on it. */
  onLost(thread: Thread, remains: Remains): void;
}

/** The pool's side of one worker thread. */
export class Thread implements Holder {
  readonly pace = new Pace();
  readonly #owner: ThreadOwner;
  readonly #board = new Board();
  readonly #port: MessagePort;
  readonly #worker: Worker;
  readonly #outbox: Outbox;
  readonly #calls: Calls;
  /** A cancelled job stays until the thread is done with it. */
  readonly #jobs = new HeldJobs();
  readonly #graceTimers = new Map<number, NodeJS.Timeout>();
  readonly #sources = new Set<Source>();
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
    this.#worker = launch(owner.settings, port2, this.#board.memory);
    this.#outbox = new Outbox(port, this.#board, (ticket, error) => {
      this.#release(ticket)?.end('failed', notCloneable('The request', error));
      owner.onChange();
    });
    this.#calls = new Calls(this.#outbox, () => owner.onChange());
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

  /** The jobs that it holds, begun or not. */
  get load(): number {
    return this.#jobs.size;
  }

  get jobs(): Job[] {
    return [...this.#jobs];
  }

  get pending(): number {
    return this.jobs.filter((job) => job.state === 'pending').length;
  }

  /** Whether it loads a module, which goes on though the job that needed it has left. */
  get isLoading(): boolean {
    return this.#board.loading !== 0;
  }

  get isCold(): boolean {
    return this.#phase === 'starting' || this.isLoading;
  }

  /** How many more jobs it can take, with `ahead` of them waiting for a slot. */
  room(ahead = 0): number {
    // It may have to be ended, and must then take no other task with it.
    if (this.#graceTimers.size > 0 && ![...this.#graceTimers.keys()].every(this.#awaitsReply))
      return 0;
    const slots = this.#owner.settings.tasksPerThread + this.#calls.lentSlots;
    return Math.min(slots + ahead, BOARD_SIZE) - this.load;
  }

  /** Whether it could begin all of `other`'s jobs with nothing to load. */
  isWarmFor(other: Thread): boolean {
    return !this.isCold && other.jobs.every((job) => this.#sources.has(job.source));
  }

  /** The job is on its way by the next `flush`. */
  give(job: Job): void {
    const { source } = job;
    if (!this.#sources.has(source)) {
      this.#sources.add(source);
      this.#outbox.order({ kind: 'define', source });
    }
    job.holder = this;
    job.ticket = this.#board.offer();
    this.#jobs.add(job);
    this.#outbox.add(job);
  }

  /** Posts what it was given, and lets the process exit if it has nothing to do. */
  flush(): void {
    this.#outbox.flush();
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

  /** Returns up to `count` jobs that have not begun to the backlog. False if there were none. */
  giveBack(count = Infinity): boolean {
    const jobs: Job[] = [];
    for (const job of this.#jobs) {
      if (jobs.length === count) break;
      if (!job.transferList && this.#withdraw(job)) jobs.push(job);
    }
    this.#owner.backlog.putBack(jobs);
    this.pace.halt();
    return jobs.length > 0;
  }

  hasBegun(job: Job): boolean {
    return this.#board.hasBegun(job.ticket);
  }

  abandon(job: Job, reason: unknown): void {
    const { ticket } = job;
    if (this.#withdraw(job)) {
      this.pace.halt();
    } else {
      this.giveBack();
      // In this order, so that a task that sees the mark finds the reason on its port.
      this.#outbox.order({ kind: 'cancel', ticket, reason: packThrown(reason) });
      this.#board.cancel(ticket);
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

  #withdraw({ ticket }: Job): boolean {
    const isWithdrawn = this.#board.withdraw(ticket);
    if (isWithdrawn) this.#jobs.take(ticket);
    return isWithdrawn;
  }

  readonly #awaitsReply = (ticket: number): boolean =>
    this.#calls.isAwaitedBy(this.#jobs.get(ticket));

  #endGrace(ticket: number): void {
    this.#drain();
    const timer = this.#graceTimers.get(ticket);
    if (timer === undefined) return;
    this.giveBack();
    // It holds up nothing while it waits, and the tasks that it lent its slot to are not at fault.
    if (this.#awaitsReply(ticket) && this.jobs.some((job) => !job.hasEnded))
      return void timer.refresh();
    this.#lose(new Error('It was ended, as a cancelled task on it outran cancelGraceMs.'));
  }

  #lose(cause: unknown): void {
    const phase = this.#phase;
    if (phase === 'ended') return;
    const waiting = this.jobs.filter((job) => this.#withdraw(job));
    const begun = this.jobs;
    if (phase === 'starting') this.#started.reject(cause);
    this.end();
    this.#owner.onLost(this, { cause, phase, begun, waiting, loading: this.#board.loading });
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
    this.#board.acknowledge();
    this.#owner.onChange();
  }

  #receive(body: unknown): void {
    const label = this.#board.readLabel();
    this.#board.countReport();
    const id = idIn(label);
    const { switchboard } = this.#owner;
    switch (kindIn(label)) {
      case Report.value:
        return this.#finish(id, 'succeeded', body);
      case Report.error:
        return this.#finish(id, 'failed', unpackThrown(body as Thrown));
      case Report.note:
        return switchboard!.note(body, this.#jobs.get(id));
      case Report.call: {
        const job = this.#jobs.get((body as Call).ticket ?? 0);
        return this.#calls.serve(switchboard!, id, body as Call, job);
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
    const label = this.#board.readLabel();
    this.#board.countReport();
    const kind = kindIn(label);
    if (kind === Report.call) this.#calls.refuse(idIn(label), notCloneable('The message', error));
    if (kind === Report.value || kind === Report.error) {
      this.#finish(idIn(label), 'failed', notCloneable('The result', error));
    }
  }

  #finish(ticket: number, state: EndState, result: unknown): void {
    if (this.#phase === 'ready') this.#phase = 'proven';
    this.pace.countFinished();
    this.#release(ticket)?.end(state, result);
  }

  #release(ticket: number): Job | undefined {
    const job = this.#jobs.take(ticket);
    this.#board.release(ticket);
    if (job?.hasEnded) {
      clearTimeout(this.#graceTimers.get(ticket));
      this.#graceTimers.delete(ticket);
    }
    return job;
  }
}
