import { Deadline } from '../core/deadline';
import { PulseBusError } from '../core/errors';
import { flushLogger } from '../core/log/log-backlog';
import { noop } from '../core/promises';
import type { Log } from '../core/log/safe-log';
import type { WaitOptions } from '../core/collections/waiters';
import { Assembly, type Adapters } from './assembly';
import type { Conduit } from './contracts/conduit';
import type { DeadLetter } from './contracts/dead-letter';
import { planFlows, type FlowPlan } from './contracts/flow-plan';
import type { FlowRegistration } from './contracts/flow-source';
import type { TransportSession } from './contracts/transport';
import { expectAttempts } from './delivery/attempt-storage';
import { RoomWait } from './delivery/room-wait';
import { drain } from './drain';
import { reportExit } from './exit-report';
import { createParts, type Parts, type PartsOptions } from './parts';
import { explain } from './reporting/watchdog';
import { BusConduit } from './sending/bus-conduit';
import type { Destination } from './sending/router';
import { createView, type BusView } from './view';

/** Takes the parts of one bus through start and stop. */
export class Bus {
  /** Only for the files of this folder. Lint keeps features and containers to `view`. */
  readonly parts: Parts;
  readonly view: BusView;
  readonly conduit: Conduit;
  readonly log: Log;

  readonly #adapters: Adapters;
  readonly #deadline = new Deadline();
  #assembly: Assembly | undefined;
  #starting: Promise<void> | undefined;
  #stopped: Promise<DeadLetter[]> | undefined;

  constructor(options: PartsOptions, adapters: Adapters) {
    this.parts = createParts(options, (ranOutOfWork) => reportExit(this.parts, ranOutOfWork));
    this.log = this.parts.log;
    this.#adapters = adapters;
    this.conduit = new BusConduit(this.parts.intake);
    this.view = createView(this.parts, this);
  }

  /** Whether `start` has been called, and has not failed. */
  get hasBegun(): boolean {
    return this.#starting !== undefined;
  }

  /** Before `start`, these are the plans of the flows that can be known without building any. */
  get plans(): FlowPlan[] {
    const { lanes, settings } = this.parts;
    if (this.#assembly) return lanes.all.map(({ plan }) => plan);
    return planFlows(this.#adapters.source.declared(), settings.defaults, () => 1);
  }

  start(): Promise<void> {
    if (!this.parts.lifecycle.isStopping) return (this.#starting ??= this.#start());
    const message = 'A bus that has been stopped cannot start again. Build a new one.';
    return Promise.reject(new PulseBusError('BUS_CLOSED', message));
  }

  /** Adds flows in memory to a bus that has begun to start. They get what is sent once this resolves. */
  async addFlows(registrations: readonly FlowRegistration[]): Promise<void> {
    await this.#starting;
    this.parts.admission.checkOpen(false);
    await this.#assembly!.buildMore(registrations, (destinations) => {
      this.parts.admission.checkOpen(false);
      this.#connect(destinations);
    });
  }

  /** Ends what feeds the bus from inside, such as schedules. A host calls it as its shutdown begins. */
  stopSources(): void {
    this.parts.monitor.announce('shutdownBegun');
  }

  /** Takes no more pulses from the transport, which keeps their backlog. */
  pauseDurableFlows(): void {
    const { lanes } = this.parts;
    for (const { plan } of lanes.all) if (plan.durable) lanes.setPaused(plan.name, true);
  }

  /** A later call joins the first, and can bring its deadline forward. */
  async stop({ timeoutMs, signal }: WaitOptions): Promise<DeadLetter[]> {
    const { lifecycle, settings, logger } = this.parts;
    const fallback = lifecycle.isStopping ? Infinity : settings.stopTimeoutMs;
    this.#deadline.limit({ timeoutMs: timeoutMs ?? fallback, signal });
    const undelivered = await (this.#stopped ??= this.#stop());
    // Each call flushes, since services may have logged after an earlier one.
    await flushLogger(logger);
    return undelivered;
  }

  async idle(): Promise<void> {
    const { activity, lifecycle, transportSender } = this.parts;
    for (;;) {
      while (!activity.isIdle) await activity.whenIdle();
      const { session } = transportSender;
      if (!session || lifecycle.state === 'stopped') return;
      // Work moves between memory and the transport, so both must be empty at one time.
      const { begun } = activity;
      await session.idle();
      await session.transactions?.flush();
      if (activity.begun === begun) return;
    }
  }

  /** Waits for what has been sent so far, with its follow-ups. It refuses no send. */
  drain(deadline: Deadline): Promise<void> {
    return drain(this.parts, deadline);
  }

  /** For a bus that has a transport. If it is not connected, `work` gets a session of its own. */
  async withSession<T>(work: (session: TransportSession) => Promise<T>): Promise<T> {
    const { session } = this.parts.transportSender;
    if (session && this.parts.lifecycle.isRouting) return work(session);
    const own = await new Assembly(this.parts, this.#adapters).connectToManage(this.plans);
    return work(own).finally(() => own.close());
  }

  async #start(): Promise<void> {
    const { lifecycle, contexts, transportSender, channel, acceptor, lanes, monitor } = this.parts;
    lifecycle.state = 'starting';
    contexts.keepStart();
    const assembly = new Assembly(this.parts, this.#adapters);
    try {
      const built = assembly.build();
      if (!(await this.#deadline.meets(built))) {
        // It may still open threads or a connection.
        void built.catch(noop).then(() => assembly.close());
        throw new PulseBusError('BUS_CLOSED', 'The bus was stopped before it had started.');
      }
      this.#connect(await built);
    } catch (error) {
      await assembly.close();
      // What was sent is still held, and `start` may be called again.
      this.#starting = undefined;
      if (!lifecycle.isStopping) lifecycle.state = 'new';
      throw error;
    }
    this.#assembly = assembly;
    transportSender.session = assembly.session;
    channel.open();
    acceptor.releaseEarly();
    lifecycle.state = lifecycle.isStopping ? 'draining' : 'running';
    lanes.wakeAll();
    if (!lifecycle.isStopping) monitor.announce('started');
  }

  #connect(destinations: readonly Destination[]): void {
    const { lanes, router, settings } = this.parts;
    const added = destinations.map(({ lane }) => lane);
    lanes.add(added);
    router.add(destinations);
    if (settings.asyncContext && added.some(({ plan }) => !plan.durable)) expectAttempts();
  }

  async #stop(): Promise<DeadLetter[]> {
    const { lifecycle, monitor, dispatcher, parking, ledger, held } = this.parts;
    const deadline = this.#deadline;
    lifecycle.state = lifecycle.isRouting ? 'draining' : 'cancelling';
    held.awaitCommits();
    this.stopSources();
    monitor.announce('stopping');
    await deadline.meets(this.#starting?.catch(noop));
    dispatcher.delayed.releaseDue();
    const drained = this.drain(deadline);
    parking.noteParked();
    await drained;
    deadline.release();
    this.#close();
    await this.#assembly?.close();
    return ledger.takeUndelivered();
  }

  /** Makes dead letters of all that is left. */
  #close(): void {
    const { lifecycle, lanes, graph, held, startWatch, dispatcher } = this.parts;
    lifecycle.state = 'stopped';
    const message = this.#deadline.signal.aborted
      ? 'The deadline of stop passed before this flow had finished'
      : 'stop did not wait for the rate limit or the open circuit of this flow';
    for (const lane of lanes.all.filter((lane) => lane.unparkedWork().length > 0))
      this.log.warn(explain(lane), message);

    const error = new PulseBusError('BUS_CLOSED', 'The bus stopped before the pulse was handled.');
    for (const wait of graph.waits) if (wait instanceof RoomWait) wait.rejectQuietly(error);
    held.abandonAll(error);
    startWatch.rest();
    for (const lane of lanes.all) lane.shutDown(error);
    dispatcher.shutDown(error);
    this.parts.monitor.announce('stopped');
    this.parts.channel.close();
    this.parts.ledger.flush();
    this.parts.rest();
    if (this.parts.overflow.size === 0) this.parts.exitWatch.disarm();
  }
}
