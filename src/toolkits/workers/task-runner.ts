import { Deque } from '../../core/collections/deque';
import { isThenable, RESOLVED } from '../../core/promises';
import { nextTurn, sliceIsSpent } from '../../core/time-slice';
import { SharedState } from './messages/shared-state';
import {
  Report,
  type TaskBatch,
  type PoolCommand,
  type TaskSource,
  type ThreadData,
} from './messages/protocol';
import { sharedNow } from './clock';
import { notCloneable } from './errors';
import { needsNoMending, packLossy, packValue, unpack } from './messages/packing';
import { isPlainData } from './messages/plain-data';
import { forwardOutput } from './thread-output';
import { takeTransferList } from './transfer';
import { PoolPort } from './pool-port';
import { loadFunction, type TaskFunction } from './loading/load-function';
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
  readonly #recordsTimes: boolean;
  readonly #offers = new Deque<OfferedTask>();
  readonly #sources = new Map<number, TaskSource>();
  readonly #functions = new Map<number, TaskFunction>();
  readonly #running = new Map<number, RunningTask>();
  #lentSlots = 0;
  /** True while it works, loads or yields. Each of those ends by looking for more tasks, so no wake-up is needed. */
  #isEngaged = false;

  constructor({ port, memory, tasksPerThread, recordTimes }: ThreadData) {
    this.#recordsTimes = recordTimes;
    this.#slots = tasksPerThread;
    this.#shared = new SharedState(memory);
    this.#pool = new PoolPort(port, this.#shared, this.#receive);
  }

  start(): void {
    forwardOutput(this.#pool);
    this.#pool.report(Report.ready, 0, undefined);
  }

  readonly #receive = (message: TaskBatch | PoolCommand): void => {
    if (Array.isArray(message)) {
      for (let at = 0; at < message.length; at += 3) {
        const ticket = message[at] as number;
        this.#offers.push({
          ticket,
          sourceId: message[at + 1] as number,
          request: message[at + 2],
        });
      }
    } else if (message.kind === 'task') {
      this.#offers.push({ ...message, request: unpack(message.request) });
    } else if (message.kind === 'define') {
      this.#sources.set(message.source.id, message.source);
    } else if (message.kind === 'cancel') {
      this.#running.get(message.ticket)?.abort(unpack(message.reason));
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
    const source = this.#sources.get(sourceId)!;
    this.#shared.loading = sourceId;
    this.#pool.report(Report.loading, sourceId, undefined);
    const run = await loadFunction(source, this.#pool).catch((error: unknown) => () => {
      // Node keeps a module's failure, but a factory's may pass, as when a database was down.
      if (source.factory) this.#functions.delete(sourceId);
      throw error;
    });
    this.#functions.set(sourceId, run);
    this.#shared.loading = 0;
    this.#pool.report(Report.loaded, sourceId, undefined);
  }

  #run(run: TaskFunction, { ticket, request }: OfferedTask): void {
    const task = new RunningTask(ticket, this.#shared, this.#pool);
    const beganAt = this.#recordsTimes ? sharedNow() : 0;
    this.#running.set(ticket, task);
    let result: unknown;
    try {
      result = run(request, task);
      if (isThenable(result)) {
        return void Promise.resolve(result).then(
          (value) => this.#finish(ticket, beganAt, false, value),
          (error) => this.#finish(ticket, beganAt, true, error),
        );
      }
    } catch (error) {
      return this.#finish(ticket, beganAt, true, error);
    }
    this.#finish(ticket, beganAt, false, result);
  }

  #finish(ticket: number, beganAt: number, hasFailed: boolean, result: unknown): void {
    if (this.#recordsTimes) this.#shared.writeTimes(ticket, beganAt, sharedNow());
    try {
      if (hasFailed) this.#pool.report(Report.error, ticket, packLossy(result));
      else this.#reportValue(ticket, result);
    } catch (error) {
      this.#pool.report(
        Report.error,
        ticket,
        packLossy(notCloneable('result', error, hasFailed ? undefined : result)),
      );
    }
    this.#running.delete(ticket);
    this.#wake();
  }

  #reportValue(ticket: number, value: unknown): void {
    const transferList = takeTransferList(value);
    const packed = isPlainData(value) ? undefined : packValue(value, 'result', transferList);
    if (!packed || needsNoMending(packed))
      this.#pool.report(Report.value, ticket, value, transferList);
    else this.#pool.report(Report.packedValue, ticket, packed, transferList);
  }
}
