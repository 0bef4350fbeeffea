import type { Logger } from 'pino';
import type { DeadLetter } from '../../bus/contracts/dead-letter';
import type { FlowPlan } from '../../bus/contracts/flow-plan';
import { isObserverFlow } from '../../bus/contracts/observer-flow';
import type { ActionReport } from '../../bus/contracts/pulse-place';
import type { BusHealth } from '../../bus/contracts/stats';
import type { Envelope } from '../../bus/delivery/envelope';
import { addRider } from '../../bus/delivery/riders';
import type { SendCall } from '../../bus/delivery/send-call';
import type { BusObserver } from '../../bus/reporting/observers';
import type { BusView } from '../../bus/view';
import { PulseBusError } from '../../core/errors';
import { invalidOption } from '../../core/options';
import { engineOf } from '../../durable/engine/engine-of';
import type { Flow } from '../../pulse/flow';
import { typeOf, type Pulse } from '../../pulse/pulse';
import { Entry, type EntryForm } from './entry';
import { FileSink } from './file/file-sink';
import type { LineMaker } from './line-maker';
import { LoggerSink } from './logger-sink';
import type { AuditOptions } from './options';
import type { Sink } from './sink';
import { checkHoldsTrails, DEFAULT_NAME, queueOf } from './stored/names';
import { StoredSink } from './stored/stored-sink';
import { WriteQueue } from './write-queue';

/**
 * One audit trail on one bus. A line is made at the send and queued when the pulse is accepted. The
 * pulse's delivery to the flow only waits for that line, which counts it and holds senders back.
 *
 * A stored line rides with its send instead. It is queued only if the pulse was accepted without the
 * transport, as from `trySend` or before `start`.
 */
export class Trail implements BusObserver {
  /** Marks a send that `include` has turned down, so that it is asked once. */
  readonly #excluded = {};
  #queue: WriteQueue | undefined;
  readonly #form: EntryForm;
  #stored: StoredSink | undefined;
  /** Whether it has been opened, and waits for the transport. */
  #awaitsSession = false;
  #isDurable = false;
  #stopRefusing: (() => void) | undefined;

  /** @param isSubclassed Whether the flow has a `handle` of its own, which then decides what is written. */
  constructor(
    private readonly bus: BusView,
    private readonly options: AuditOptions & { file?: string },
    private readonly lines: LineMaker,
    private readonly flow: Flow,
    private readonly isSubclassed: boolean,
  ) {
    const { file, stored, name = DEFAULT_NAME } = options;
    this.#form = stored ? { queue: queueOf(name) } : file ? 'json' : 'fields';
  }

  get isOpen(): boolean {
    return this.#queue !== undefined;
  }

  async open({ durable }: FlowPlan): Promise<void> {
    const { file, stored, logger = this.bus.logger } = this.options;
    this.#isDurable = durable;
    if (file) return this.#writeTo(await FileSink.open(file, this.options, this.bus.log));
    if (!stored) return this.#writeTo(new LoggerSink(logger as Logger, this.bus.log));
    checkHoldsTrails('AuditFlow', this.bus.settings.transport);
    if (durable)
      throw invalidOption('AuditFlow', 'a "stored" trail loses no line, and cannot be "durable".');
    this.#awaitsSession = true;
    // A flow that is added to a running bus finds it connected.
    if (this.bus.session) await this.connected(this.bus.session);
  }

  async connected(session: BusView['session']): Promise<void> {
    if (!this.#awaitsSession) return;
    this.#awaitsSession = false;
    const engine = engineOf({ session })!;
    const { name = DEFAULT_NAME, key } = this.options;
    const sink = new StoredSink(engine, this.bus, name, key);
    // The session may report a command at once, so the queue is there before anything is awaited.
    this.#writeTo((this.#stored = sink));
    engine.guests.push({ idle: () => sink.idle(), closing: () => this.closing() });
    await sink.open();
  }

  stopping(): void {
    this.#stored?.drain();
  }

  #writeTo(sink: Sink): void {
    const queue = (this.#queue = new WriteQueue(sink, this.bus));
    this.#stopRefusing = this.bus.intercept(({ method, envelope }, next) => {
      if (!queue.mustRefuse || !(this.#recordOn(envelope) instanceof Entry)) return next();
      if (method === 'trySend') return false;
      throw new PulseBusError('AUDIT_FAILED', `The pulse was refused. ${queue.problem}`);
    });
  }

  async closing(): Promise<void> {
    const queue = this.#queue;
    this.#queue = this.#stored = undefined;
    this.#stopRefusing?.();
    await queue?.close();
  }

  sending({ envelope, delayMs }: SendCall): void {
    // The line of a durable flow is made by the process that takes the pulse from the transport.
    const entry = this.#isDurable ? undefined : this.#tryEntryOf(envelope, delayMs);
    if (entry?.rider && !this.isSubclassed) addRider(envelope, entry.rider);
  }

  accepted(envelope: Envelope, delayMs: number): void {
    if (this.bus.lifecycle.isRouting) this.released(envelope, delayMs);
  }

  released(envelope: Envelope, delayMs: number): void {
    if (this.#isDurable || this.isSubclassed) return;
    const entry = this.#tryEntryOf(envelope, delayMs);
    if (entry) this.#enqueue(entry, envelope);
  }

  /** The flow's work on a pulse. It makes or queues the line only if that has not been done. */
  deliver(pulse: Pulse, envelope: Envelope): Promise<void> | undefined {
    const entry =
      pulse === envelope.pulse ? this.#entryOf(envelope, 0) : this.#newEntry(pulse, envelope, 0);
    if (!entry) return undefined;
    if (!entry.hasFailed) this.#enqueue(entry, envelope);
    return entry.whenWritten();
  }

  /** An outcome's line passes through no flow, so it can leave no dead letter of its own. */
  deadLettered(letter: DeadLetter, envelope: Envelope | undefined): void {
    if (!this.options.outcomes || !this.#hasOutcomeLine(letter, envelope)) return;
    const line = this.lines.ofDeadLetter(letter, envelope ?? {});
    this.#enqueue(new Entry(line, this.#form), envelope);
  }

  managed(report: ActionReport): void {
    if (this.options.outcomes)
      this.#enqueue(new Entry(this.lines.ofAction(report), this.#form), undefined);
  }

  addHealth({ problems }: BusHealth): void {
    const problem = this.#queue?.problem ?? this.#stored?.lag;
    if (problem) problems.push(problem);
  }

  #hasOutcomeLine({ pulse, flow }: DeadLetter, envelope: Envelope | undefined): boolean {
    if (this.bus.flows.some(({ plan }) => isObserverFlow(plan.type) && plan.name === flow))
      return false;
    const record = envelope && this.#recordOn(envelope);
    try {
      return record ? record instanceof Entry : this.#includes(pulse);
    } catch {
      // The line holds no payload, so it is safe to write in doubt.
      return true;
    }
  }

  #tryEntryOf(envelope: Envelope, delayMs: number): Entry | undefined {
    try {
      return this.#entryOf(envelope, delayMs);
    } catch {
      // `deliver` asks `include` again, and there its error makes a dead letter.
      return undefined;
    }
  }

  #entryOf(envelope: Envelope, delayMs: number): Entry | undefined {
    let record = this.#recordOn(envelope);
    if (!record) {
      record = this.#newEntry(envelope.pulse, envelope, delayMs) ?? this.#excluded;
      envelope.attach(this, record);
    }
    return record instanceof Entry ? record : undefined;
  }

  #newEntry(pulse: Pulse, envelope: Envelope, delayMs: number): Entry | undefined {
    if (!this.#includes(pulse)) return undefined;
    return new Entry(this.lines.ofPulse(pulse, envelope, delayMs), this.#form);
  }

  #includes(pulse: Pulse): boolean {
    return this.flow.canHandle(typeOf(pulse)) && this.lines.includes(pulse);
  }

  #recordOn(envelope: Envelope): unknown {
    return envelope.attachmentOf(this);
  }

  #enqueue(entry: Entry, envelope: Envelope | undefined): void {
    if (entry.state !== 'unqueued') return;
    if (entry.rider && entry.rider.text === undefined) return entry.succeed();
    if (this.#form === 'fields') {
      entry.context = this.bus.captureContext();
      entry.baggage = envelope?.metadata.baggage;
    }
    this.#queue?.add(entry);
  }
}
