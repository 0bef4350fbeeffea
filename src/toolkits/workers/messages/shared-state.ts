/** The most tasks that one thread holds, and the most reports that it may have unread. */
export const MAX_ASSIGNED = 16_384;

const MASK = MAX_ASSIGNED - 1;
/** Ids wrap here, so that one fits a cell beside a state or a kind. */
const MAX_ID = 2 ** 28 - 1;

// Indexes into the memory. The counters that each side writes most lie a cache line apart.
const POSTS = 0;
const LOADING = 1;
const REPORTS_READ = 16;
const CLAIMS = 32;
const LABELS = CLAIMS + MAX_ASSIGNED;
const CELL_COUNT = LABELS + MAX_ASSIGNED;
/** After the cells come two times for each claim: when its task began, and when it ended. */
const BYTES = CELL_COUNT * 4 + MAX_ASSIGNED * 2 * 8;

// A claim is a ticket and one of these states, or 0 when the cell is free. It holds the whole ticket
// so that a thread that meets a withdrawn task late cannot mistake the cell's next task for it.
const OFFERED = 1;
const BEGUN = 2;
const CANCELLED = 3;

const cellOf = (ticket: number): number => CLAIMS + (ticket & MASK);
const claim = (ticket: number, state: number): number => (ticket << 2) | state;

export const nextId = (id: number): number => (id === MAX_ID ? 1 : id + 1);
export const labelOf = (kind: number, id: number): number => (id << 4) | kind;
export const kindIn = (label: number): number => label & 15;
export const idIn = (label: number): number => label >>> 4;

/**
 * The memory that the pool shares with one thread. Each has its own `SharedState` over it.
 *
 * A task that was sent belongs to whoever changes its claim first: the thread, to begin it, or the
 * pool, to withdraw it. So it runs at most once, and the claims tell what a dead thread was doing.
 */
export class SharedState {
  readonly #cells: Int32Array;
  readonly #times: Float64Array;
  #lastTicket = 0;
  /** The reports that this side has posted, or read. */
  #reports = 0;

  constructor(readonly memory = new SharedArrayBuffer(BYTES)) {
    this.#cells = new Int32Array(memory, 0, CELL_COUNT);
    this.#times = new Float64Array(memory, CELL_COUNT * 4);
  }

  /** Gives a ticket for a new task. The caller holds fewer than `MAX_ASSIGNED`. */
  offer(): number {
    let ticket = nextId(this.#lastTicket);
    while (this.#cells[cellOf(ticket)] !== 0) ticket = nextId(ticket);
    // A plain write will do: the message that carries the ticket comes after it.
    this.#cells[cellOf(ticket)] = claim(ticket, OFFERED);
    return (this.#lastTicket = ticket);
  }

  /** False if the thread has begun the task. */
  withdraw(ticket: number): boolean {
    return this.#takeOffer(ticket, 0);
  }

  /** False if the pool has withdrawn the task. */
  begin(ticket: number): boolean {
    return this.#takeOffer(ticket, claim(ticket, BEGUN));
  }

  hasBegun(ticket: number): boolean {
    return Atomics.load(this.#cells, cellOf(ticket)) !== claim(ticket, OFFERED);
  }

  cancel(ticket: number): void {
    Atomics.store(this.#cells, cellOf(ticket), claim(ticket, CANCELLED));
  }

  isCancelled(ticket: number): boolean {
    return Atomics.load(this.#cells, cellOf(ticket)) === claim(ticket, CANCELLED);
  }

  release(ticket: number): void {
    this.#cells[cellOf(ticket)] = 0;
  }

  /** The report that ends the task comes after this, and so makes it visible to the pool. */
  writeTimes(ticket: number, beganAt: number, endedAt: number): void {
    this.#times[(ticket & MASK) * 2] = beganAt;
    this.#times[(ticket & MASK) * 2 + 1] = endedAt;
  }

  beganAt(ticket: number): number {
    return this.#times[(ticket & MASK) * 2]!;
  }

  endedAt(ticket: number): number {
    return this.#times[(ticket & MASK) * 2 + 1]!;
  }

  /** The id of the source that the thread is loading, or 0. */
  get loading(): number {
    return Atomics.load(this.#cells, LOADING);
  }

  set loading(sourceId: number) {
    Atomics.store(this.#cells, LOADING, sourceId);
  }

  /** How often the pool has posted. A thread that blocks on its port waits for this to change. */
  get postCount(): number {
    return Atomics.load(this.#cells, POSTS);
  }

  announcePost(): void {
    Atomics.add(this.#cells, POSTS, 1);
    Atomics.notify(this.#cells, POSTS);
  }

  /** Blocks until the pool has posted more than `postCount` times. False if the time ran out. */
  waitForPost(postCount: number, timeoutMs: number): boolean {
    return Atomics.wait(this.#cells, POSTS, postCount, timeoutMs) !== 'timed-out';
  }

  /**
   * Labels the next report, and blocks first if the pool has `MAX_ASSIGNED` reports unread. A label
   * outside the message leaves less to clone, and says whose message it was if it cannot be read.
   */
  writeLabel(label: number): void {
    const full = (this.#reports - MAX_ASSIGNED) | 0;
    while (Atomics.load(this.#cells, REPORTS_READ) === full) {
      Atomics.wait(this.#cells, REPORTS_READ, full);
    }
    this.#cells[LABELS + (this.#reports & MASK)] = label;
  }

  /** Gives the label of the next report, and counts that as read. */
  takeLabel(): number {
    const label = this.#cells[LABELS + (this.#reports & MASK)]!;
    this.countReport();
    return label;
  }

  countReport(): void {
    this.#reports = (this.#reports + 1) | 0;
  }

  /** Tells the thread how many reports have been read. */
  acknowledge(): void {
    Atomics.store(this.#cells, REPORTS_READ, this.#reports);
    Atomics.notify(this.#cells, REPORTS_READ);
  }

  #takeOffer(ticket: number, next: number): boolean {
    const offered = claim(ticket, OFFERED);
    return Atomics.compareExchange(this.#cells, cellOf(ticket), offered, next) === offered;
  }
}
