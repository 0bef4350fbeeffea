import { Deque } from '../core/deque';
import { isThenable, RESOLVED } from '../core/promises';
import { nextTurn, sliceIsSpent } from '../core/time-slice';
import { SharedState } from './shared-state';
import { Report, type TaskBatch, type Command, type TaskSource, type ThreadData } from './protocol';
import { notCloneable, packThrown, unpackThrown } from './thrown';
import { takeTransferList } from './transfer';
import { PoolPort } from './pool-port';
import { loadFunction, type TaskFunction } from './load-function';
import { RunningTask } from './running-task';

/** How long an idle thread blocks on its port, which wakes it sooner than its event loop would. */
const LINGER_MS = 1;

interface OfferedTask {
  readonly ticket: number;
  readonly sourceId: number;
  readonly request: unknown;
}

/** Runs the tasks that the pool offers to this thread, in order. */
export class TaskRunner {
  readonly #shared: SharedState;
  readonly #pool: PoolPort;
  readonly #slots: number;
  readonly #offers = new Deque<OfferedTask>();
  readonly #sources = new Map<number, TaskSource>();
  readonly #functions = new Map<number, TaskFunction>();
  readonly #running = new Map<number, RunningTask>();
  #lentSlots = 0;
  /** True while it works, loads or yields. Each of those ends by looking for more tasks, so no wake-up is needed. */
  #isEngaged = false;

  constructor({ port, memory, tasksPerThread }: ThreadData) {
    this.#slots = tasksPerThread;
    this.#shared = new SharedState(memory);
    this.#pool = new PoolPort(port, this.#shared, this.#receive);
  }

  start(): void {
    this.#pool.report(Report.ready, 0, undefined);
  }

  readonly #receive = (message: TaskBatch | Command): void => {
    if (Array.isArray(message)) {
      for (let at = 0; at < message.length; at += 3) {
        const ticket = message[at] as number;
        this.#offers.push({
          ticket,
          sourceId: message[at + 1] as number,
          request: message[at + 2],
        });
      }
    } else if (message.kind === 'define') {
      this.#sources.set(message.source.id, message.source);
    } else if (message.kind === 'cancel') {
      this.#running.get(message.ticket)?.abort(unpackThrown(message.reason));
    } else if (message.kind === 'lend') {
      this.#lentSlots = message.slots;
    }
    this.#wake();
  };

  #wake(): void {
    if (this.#isEngaged) return;
    if (this.#running.size === 0) this.#workAfter(RESOLVED);
    // Waiting a turn lets an async task that is nearly done report before the next one blocks the thread.
    else if (this.#offers.size > 0 && this.#hasFreeSlot) this.#workAfter(nextTurn());
  }

  get #hasFreeSlot(): boolean {
    return this.#running.size < this.#slots + this.#lentSlots;
  }

  #workAfter(pause: Promise<void>): void {
    this.#isEngaged = true;
    void pause.then(this.#work);
  }

  readonly #work = (): void => {
    this.#isEngaged = true;
    do {
      if (sliceIsSpent()) return this.#workAfter(nextTurn());
      const offer = this.#offers.peek();
      if (offer === undefined) {
        if (this.#running.size > 0 || !this.#pool.poll(LINGER_MS)) break;
      } else if (this.#hasFreeSlot) {
        const run = this.#functions.get(offer.sourceId);
        if (run === undefined) return this.#workAfter(this.#load(offer.sourceId));
        this.#offers.shift();
        if (this.#shared.begin(offer.ticket)) this.#run(run, offer);
      }
    } while (this.#running.size === 0);
    this.#isEngaged = false;
    if (this.#running.size > 0) this.#wake();
  };

  async #load(sourceId: number): Promise<void> {
    this.#shared.loading = sourceId;
    this.#functions.set(sourceId, await loadFunction(this.#sources.get(sourceId)!, this.#pool));
    this.#shared.loading = 0;
  }

  #run(run: TaskFunction, { ticket, request }: OfferedTask): void {
    const task = new RunningTask(ticket, this.#shared, this.#pool);
    this.#running.set(ticket, task);
    let result: unknown;
    try {
      result = run(request, task);
      if (isThenable(result)) {
        return void Promise.resolve(result).then(
          (value) => this.#finish(ticket, Report.value, value),
          (error) => this.#finish(ticket, Report.error, packThrown(error)),
        );
      }
    } catch (error) {
      return this.#finish(ticket, Report.error, packThrown(error));
    }
    this.#finish(ticket, Report.value, result);
  }

  #finish(ticket: number, kind: number, body: unknown): void {
    // Console output crosses in steps, and would be cut short if the thread ended with the result.
    if (stdout.writableLength > 0 || stderr.writableLength > 0) {
      void Promise.all([stdout, stderr].map(flush)).then(() => this.#report(ticket, kind, body));
    } else {
      this.#report(ticket, kind, body);
    }
  }

  #report(ticket: number, kind: number, body: unknown): void {
    try {
      this.#pool.report(kind, ticket, body, takeTransferList(body));
    } catch (error) {
      this.#pool.report(Report.error, ticket, packThrown(notCloneable('The result', error)));
    }
    this.#running.delete(ticket);
    this.#wake();
  }
}

const { stdout, stderr } = process;

function flush(stream: NodeJS.WriteStream): Promise<unknown> {
  return new Promise((resolve) => stream.write('', resolve));
}
