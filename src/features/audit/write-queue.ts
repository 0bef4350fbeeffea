import { ExitWatch } from '../../bus/reporting/exit-watch';
import type { BusView } from '../../bus/view';
import { Deque } from '../../core/collections/deque';
import { messageOf } from '../../core/describe';
import { pause, STALL_MS } from '../../core/log/log-backlog';
import { RESOLVED } from '../../core/promises';
import type { Entry } from './entry';
import type { Sink } from './sink';

const MAX_GROUP_SIZE = 1024 * 1024;
/** With more than this unwritten, a trail that cannot write refuses sends. */
const MAX_FAILING_SIZE = 64 * 1024 * 1024;
const RETRY_MS = 100;

/** Gives lines to a sink in order, in groups: those that come during one write make up the next. */
export class WriteQueue {
  readonly #waiting = new Deque<Entry>();
  readonly #exitWatch = new ExitWatch(() => this.sink.exit?.([...this.#waiting]));
  /** Of all that is unwritten, the group in hand included. */
  #size = 0;
  #writing: Promise<void> | undefined;
  #progressAt = 0;
  /** Why the last write failed, if it did. */
  #failure: string | undefined;
  #isClosing = false;

  constructor(
    private readonly sink: Sink,
    private readonly bus: Pick<BusView, 'log' | 'activity'>,
  ) {
    if (sink.exit) this.#exitWatch.arm();
    if (sink.problem) process.emitWarning(this.problem!);
  }

  /** A sentence for `health()`. */
  get problem(): string | undefined {
    const stall = this.#isStalled ? `nothing has been written for ${STALL_MS} ms` : undefined;
    const cause = this.sink.problem ?? this.#failure ?? stall;
    return cause && `The audit trail ${this.sink.label} cannot be written: ${cause}`;
  }

  get mustRefuse(): boolean {
    return this.sink.isBroken || (this.#size > MAX_FAILING_SIZE && this.problem !== undefined);
  }

  add(entry: Entry): void {
    entry.state = 'queued';
    entry.time = Date.now();
    this.#size += entry.size;
    this.#waiting.push(entry);
    if (this.#writing) return;
    this.bus.activity.begin();
    this.#progressAt = performance.now();
    // Off the sender's stack, since a logger may send a pulse of its own.
    this.#writing = RESOLVED.then(() => this.#writeAll());
  }

  /** Writes what is left, unless the sink fails or stalls. Never rejects. */
  async close(): Promise<void> {
    this.#isClosing = true;
    this.#progressAt = performance.now();
    while (this.#writing && !this.#isStalled && !this.sink.problem) await pause(1);
    if (this.#writing || this.#waiting.size > 0) {
      const message = 'The bus has stopped with audit lines unwritten';
      this.bus.log.error({ problem: this.problem, queued: this.#waiting.size }, message);
    }
    this.#waiting.takeAll();
    this.#exitWatch.disarm();
    await this.sink.close();
  }

  get #isStalled(): boolean {
    return this.#writing !== undefined && performance.now() - this.#progressAt > STALL_MS;
  }

  async #writeAll(): Promise<void> {
    while (this.#waiting.size > 0) {
      const isLastTry = this.#isClosing;
      if (await this.#writeGroup(this.#takeGroup())) continue;
      if (isLastTry) break;
      await pause(RETRY_MS);
    }
    this.#writing = undefined;
    this.bus.activity.end();
  }

  #takeGroup(): Entry[] {
    const group: Entry[] = [];
    for (let size = 0; size < MAX_GROUP_SIZE && this.#waiting.size > 0;) {
      const entry = this.#waiting.shift()!;
      size += entry.size;
      group.push(entry);
    }
    return group;
  }

  async #writeGroup(group: Entry[]): Promise<boolean> {
    let count = 0;
    let failure: string | undefined;
    try {
      count = await this.sink.write(group);
      this.#progressAt = performance.now();
    } catch (error) {
      failure = messageOf(error);
    }
    for (const entry of group.splice(count).reverse()) this.#waiting.unshift(entry);
    for (const entry of group) this.#size -= entry.size;
    for (const entry of group) if (entry.state === 'queued') entry.succeed();
    this.#noteFailure(failure);
    return count > 0;
  }

  #noteFailure(failure: string | undefined): void {
    const wasFailing = this.#failure !== undefined;
    this.#failure = failure;
    if (failure && !wasFailing)
      this.bus.log.error({ problem: this.problem }, 'The audit trail holds its lines back');
    if (!failure && wasFailing) this.bus.log.warn({}, 'The audit trail is being written again');
  }
}
