import { Deque } from '../core/deque';
import { isThenable, RESOLVED } from '../core/promises';
import { nextTurn, sliceIsSpent } from '../core/time-slice';
import { Board } from './board';
import { Report, type Batch, type Order, type Source, type ThreadData } from './protocol';
import { notCloneable, packThrown, unpackThrown } from './thrown';
import { takeTransferList } from './transfer';
import { Link } from './link';
import { loadFunction, type TaskFunction } from './load-function';
import { RunningTask } from './running-task';

/** How long an idle thread listens for the bell, which wakes it sooner than its event loop would. */
const LINGER_MS = 1;

interface Offer {
  readonly ticket: number;
  readonly sourceId: number;
  readonly request: unknown;
}

/** Runs the tasks that the pool offers to this thread, in order. */
export class Runner {
  readonly #board: Board;
  readonly #link: Link;
  readonly #slots: number;
  readonly #offers = new Deque<Offer>();
  readonly #sources = new Map<number, Source>();
  readonly #functions = new Map<number, TaskFunction>();
  readonly #running = new Map<number, RunningTask>();
  #lentSlots = 0;
  /** Set while it works, loads or yields, all of which end by looking for more. */
  #isEngaged = false;

  constructor({ port, memory, tasksPerThread }: ThreadData) {
    this.#slots = tasksPerThread;
    this.#board = new Board(memory);
    this.#link = new Link(port, this.#board, this.#receive);
  }

  start(): void {
    this.#link.report(Report.ready, 0, undefined);
  }

  readonly #receive = (message: Batch | Order): void => {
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
    // A task that is about to finish gets to do so before a long one can begin.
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
        if (this.#running.size > 0 || !this.#link.poll(LINGER_MS)) break;
      } else if (this.#hasFreeSlot) {
        const run = this.#functions.get(offer.sourceId);
        if (run === undefined) return this.#workAfter(this.#load(offer.sourceId));
        this.#offers.shift();
        if (this.#board.begin(offer.ticket)) this.#run(run, offer);
      }
    } while (this.#running.size === 0);
    this.#isEngaged = false;
    if (this.#running.size > 0) this.#wake();
  };

  async #load(sourceId: number): Promise<void> {
    this.#board.loading = sourceId;
    this.#functions.set(sourceId, await loadFunction(this.#sources.get(sourceId)!, this.#link));
    this.#board.loading = 0;
  }

  #run(run: TaskFunction, { ticket, request }: Offer): void {
    const task = new RunningTask(ticket, this.#board, this.#link);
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
      this.#link.report(kind, ticket, body, takeTransferList(body));
    } catch (error) {
      this.#link.report(Report.error, ticket, packThrown(notCloneable('The result', error)));
    }
    this.#running.delete(ticket);
    this.#wake();
  }
}

const { stdout, stderr } = process;

function flush(stream: NodeJS.WriteStream): Promise<unknown> {
  return new Promise((resolve) => stream.write('', resolve));
}
