import type { AsyncResource } from 'node:async_hooks';
import type { Logger } from 'pino';
import { Deadline } from '../core/deadline';
import { PulseBusError } from '../core/errors';
import { noop } from '../core/promises';
import { safeLog, type Log } from '../core/safe-log';
import type { WaitOptions } from '../core/waiters';
import { Activity } from './queues/activity';
import { Assembly } from './assembly';
import { captureContext, expectAttempts } from './delivery/async-context';
import type { DeadLetter } from './contracts/dead-letter';
import { Dispatcher } from './sending/dispatcher';
import { DurableLane } from './lanes/durable-lane';
import { excuseAll } from './deadlock/release-waits';
import { Gate } from './sending/channel-link';
import { Intake } from './sending/intake';
import { Lane } from './lanes/memory-lane';
import { Ledger } from './reporting/ledger';
import { flushLogger } from '../core/log-backlog';
import { Monitor } from './reporting/monitor';
import { Outbox } from './sending/transport-sender';
import { Overflow } from './queues/overflow';
import { Pauses } from './lanes/pauses';
import type { FlowSource } from './contracts/flow-source';
import type { OpenOffloader } from './contracts/offloader';
import type { TransportSession } from './contracts/transport';
import type { PulseChannel } from './contracts/pulse-channel';
import { Router, type AnyLane } from './sending/router';
import { Scheduler } from './queues/lane-scheduler';
import type { Settings } from './contracts/settings';
import { trailLoggerOf } from './contracts/trail';
import { WaitGraph } from './deadlock/wait-graph';
import { RoomWait } from './delivery/waits';
import { explain, Watchdog } from './deadlock/watchdog';

export interface BusParts {
  readonly settings: Settings;
  readonly logger: Logger;
  readonly channel: PulseChannel;
  readonly source: FlowSource;
  readonly openOffloader: OpenOffloader;
}

/** Holds the parts of one bus together, and takes them through start and stop. */
export class Bus {
  readonly settings: Settings;
  /** For flows. The bus's own lines go through `log`. */
  readonly logger: Logger;
  readonly log: Log;
  readonly source: FlowSource;
  readonly gate: Gate;
  readonly overflow: Overflow;
  readonly ledger: Ledger;
  readonly monitor: Monitor;
  readonly intake = new Intake(this);
  readonly outbox = new Outbox(this);
  readonly dispatcher = new Dispatcher(this);
  readonly scheduler = new Scheduler();
  readonly pauses = new Pauses(this);
  readonly #watchdog = new Watchdog(this);
  readonly waits = new WaitGraph(() => this.#watchdog.watch());
  readonly activity = new Activity(
    () => this.pauses.parked,
    () => this.#rest(),
  );

  /** There once the bus has started. */
  router: Router | undefined = undefined;
  lanes: readonly AnyLane[] = [];
  session: TransportSession | undefined = undefined;
  /** From the call to `stop`: only flows may send. */
  stopping = false;
  /** From the end of the drain: nobody may send. */
  closed = false;
  /** How many calls to `drain` are waiting. Meanwhile no batch waits to fill. */
  drains = 0;

  readonly #openOffloader: OpenOffloader;
  readonly #deadline = new Deadline();
  #assembly: Assembly | undefined;
  #startContext: AsyncResource | undefined;
  #starting: Promise<void> | undefined;
  #stopped: Promise<void> | undefined;

  constructor({ settings, logger, channel, source, openOffloader }: BusParts) {
    this.settings = settings;
    this.logger = logger;
    this.log = safeLog(logger);
    this.source = source;
    this.#openOffloader = openOffloader;
    this.gate = new Gate(channel, this.intake);
    this.overflow = new Overflow(settings.maxWaiting);
    this.ledger = new Ledger(this);
    this.monitor = new Monitor(this);
  }

  /** Whether `start` has been called, and has not failed. */
  get hasBegun(): boolean {
    return this.#starting !== undefined;
  }

  get takesDurableWork(): boolean {
    return !this.stopping && this.settings.transport?.consumes === true;
  }

  /** A copy of the async context of `start`, for one delivery. None with `asyncContext: false`. */
  contextOfStart(): AsyncResource | undefined {
    return this.#startContext?.runInAsyncScope(captureContext);
  }

  start(): Promise<void> {
    if (this.stopping) {
      return Promise.reject(
        new PulseBusError(
          'BUS_CLOSED',
          'A bus that has been stopped cannot start again. Build a new one.',
        ),
      );
    }
    return (this.#starting ??= this.#start());
  }

  /** A later call joins the first, and can bring its deadline forward. */
  async stop({ timeoutMs, signal }: WaitOptions): Promise<DeadLetter[]> {
    const fallback = this.stopping ? Infinity : this.settings.stopTimeoutMs;
    this.#deadline.limit({ timeoutMs: timeoutMs ?? fallback, signal });
    this.stopping = true;
    await (this.#stopped ??= this.#stop());
    // At each call, since services may have logged after an earlier one.
    const trails =
      this.router?.destinations.flatMap(({ matcher }) => trailLoggerOf(matcher) ?? []) ?? [];
    await Promise.all([this.logger, ...trails].map(flushLogger));
    return this.ledger.undelivered;
  }

  async idle(): Promise<void> {
    const { activity } = this;
    for (;;) {
      while (!activity.isIdle) await activity.whenIdle();
      if (!this.session || this.closed) return;
      // Work moves between memory and the transport, so both must be empty at one time.
      const { begun } = activity;
      await this.session.idle();
      if (activity.begun === begun) return;
    }
  }

  /** Waits, as `stop` does, for all but paused flows and delays, or until `until` aborts. */
  async drain(until: AbortSignal): Promise<void> {
    this.drains++;
    for (const lane of this.lanes) if (lane instanceof Lane) this.scheduler.wake(lane);
    while (this.router && !this.activity.isDrained && !until.aborted)
      await this.activity.whenDrained(until);
    this.drains--;
  }

  async #start(): Promise<void> {
    if (this.settings.asyncContext) this.#startContext = captureContext();
    const assembly = new Assembly(this, this.#openOffloader);
    try {
      const built = assembly.build(this.source);
      if (!(await this.#deadline.meets(built))) {
        // It may still open threads or a connection.
        void built.catch(noop).then(() => assembly.close());
        throw new PulseBusError('BUS_CLOSED', 'The bus was stopped before it had started.');
      }
      this.pauses.applyEarly(assembly.destinations.map(({ lane }) => lane));
    } catch (error) {
      await assembly.close();
      // What was sent is still held, and `start` may be called again.
      this.#starting = undefined;
      throw error;
    }
    this.#assembly = assembly;
    this.session = assembly.session;
    this.lanes = assembly.destinations.map(({ lane }) => lane);
    this.router = new Router(assembly.destinations, this.log);
    if (this.settings.asyncContext && this.lanes.some((lane) => lane instanceof Lane))
      expectAttempts();
    this.gate.open();
    this.intake.open(this.router);
    for (const lane of this.lanes) {
      if (lane instanceof DurableLane && !lane.paused && this.takesDurableWork)
        this.session!.resume(lane.name);
    }
  }

  async #stop(): Promise<void> {
    const deadline = this.#deadline;
    await deadline.meets(this.#starting?.catch(noop));
    for (const lane of this.lanes) if (lane instanceof DurableLane) this.session!.pause(lane.name);
    this.dispatcher.delays.releaseDue();
    excuseAll(this.waits.waits);
    await this.drain(deadline.signal);
    deadline.release();
    this.#close();
    await this.#assembly?.close();
  }

  /** Makes dead letters of all that is left. */
  #close(): void {
    this.closed = true;
    const unfinished = this.lanes.filter(
      (lane) => lane.running > 0 || (lane instanceof Lane && !lane.paused && lane.queued > 0),
    );
    for (const lane of unfinished)
      this.log.warn(explain(lane), 'The deadline of stop passed before this flow had finished');

    const error = new PulseBusError('BUS_CLOSED', 'The bus stopped before the pulse was handled.');
    for (const wait of this.waits.waits) if (wait instanceof RoomWait) wait.abandon(error);
    this.outbox.shutDown(error);
    this.intake.abandonEarlySends(error);
    for (const lane of this.lanes) lane.shutDown(error);
    for (const delivery of this.dispatcher.delays.takeAll())
      this.ledger.bury(delivery, 'shutdown', error);
    this.gate.close();
    this.#rest();
  }

  /** An idle bus holds no timer. */
  #rest(): void {
    this.#watchdog.rest();
    this.ledger.drops.flush();
  }
}
