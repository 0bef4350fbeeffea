import type { Logger } from 'pino';
import { safeLog } from '../core/log/safe-log';
import { PulseRegistry } from '../pulse/wire';
import { Lifecycle, type Advice } from './contracts/lifecycle';
import type { PulseChannel } from './contracts/pulse-channel';
import type { Settings } from './contracts/settings';
import { WaitGraph } from './deadlock/wait-graph';
import { Contexts } from './delivery/async-context';
import type { AttemptHost } from './delivery/attempt';
import { LaneSet } from './lanes/lane-set';
import { Parking } from './lanes/parking';
import { Activity } from './queues/activity';
import { LaneScheduler } from './queues/lane-scheduler';
import { Overflow } from './queues/overflow';
import { BacklogWatch } from './reporting/backlog-watch';
import { ExitWatch } from './reporting/exit-watch';
import { Hooks } from './reporting/hooks';
import { Ledger } from './reporting/ledger';
import { Monitor } from './reporting/monitor';
import { StartWatch } from './reporting/start-watch';
import { Watchdog } from './reporting/watchdog';
import { Acceptor } from './sending/acceptor';
import { Admission } from './sending/admission';
import { ChannelLink } from './sending/channel-link';
import { Dispatcher } from './sending/dispatcher';
import { HeldSends } from './sending/held-sends';
import { Intake } from './sending/intake';
import type { SendPort } from './sending/interceptors';
import { Refusals } from './sending/refusals';
import { Router } from './sending/router';
import { Sender } from './sending/sender';
import { TransportSender } from './sending/transport-sender';

/** All the parts of one bus. A class of the bus takes the few that it uses. A feature gets the `BusView`. */
export type Parts = ReturnType<typeof createParts>;

export interface PartsOptions {
  readonly settings: Settings;
  readonly logger: Logger;
  readonly channel: PulseChannel;
  readonly advice: Advice;
}

/** Makes the parts, each after those that it uses. Only callbacks lead from an earlier part to a later. */
// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- it would list the parts again
export function createParts(
  { settings, logger, channel: pulseChannel, advice }: PartsOptions,
  onExit: (ranOutOfWork: boolean) => void,
) {
  const { asyncContext, stuckAfterMs, loggedHeaders } = settings;
  const log = safeLog(logger);
  const lifecycle = new Lifecycle();
  const contexts = new Contexts(asyncContext);
  const pulses = new PulseRegistry();
  const host: AttemptHost = { logger, loggedHeaders, send: (...call) => intake.send(...call) };

  const exitWatch = new ExitWatch(
    onExit,
    (): boolean => !activity.isIdle || overflow.size > 0 || ledger.hasUnlogged,
  );
  const armExit = (): void => exitWatch.arm();
  const overflow = new Overflow(settings.maxWaiting, armExit);
  const activity: Activity = new Activity({
    parked: () => lanes.parked,
    busy: armExit,
    idle: () => rest(),
  });
  const scheduler = new LaneScheduler();
  const graph: WaitGraph = new WaitGraph(() => watchdog.watch());

  const monitor = new Monitor();
  const hooks = new Hooks(activity, log, asyncContext);
  const ledger = new Ledger(settings, log, monitor, hooks, armExit);
  const watchdog = new Watchdog(() => graph.waits, stuckAfterMs, log);
  const backlogs = new BacklogWatch(stuckAfterMs, log);

  const parking = new Parking(lifecycle, activity, graph);
  const lanes = new LaneSet(lifecycle, parking);

  const router = new Router(settings.publishes, log);
  const admission = new Admission(lifecycle, overflow, advice);
  const refusals = new Refusals(ledger);
  const dispatcher = new Dispatcher(lifecycle, activity, ledger, overflow);
  const held = new HeldSends({ lifecycle, contexts, overflow, activity });
  const startWatch = new StartWatch(() => held.count('start'), stuckAfterMs, advice.start, log);
  const transportSender = new TransportSender(held, pulses);
  const channel = new ChannelLink(
    pulseChannel,
    (pulse, options) => intake.send(pulse, options, undefined),
    (pulse) => intake.takeWritten(pulse),
  );
  const acceptor = new Acceptor({
    lifecycle,
    admission,
    overflow,
    router,
    dispatcher,
    transportSender,
    channel,
    held,
    startWatch,
    ledger,
    monitor,
  });
  const sender = new Sender({
    hasTransactions: settings.transport?.transactions !== undefined,
    lifecycle,
    admission,
    overflow,
    router,
    dispatcher,
    transportSender,
    acceptor,
    scheduler,
    graph,
    refusals,
  });
  const port: SendPort = {
    held,
    transactions: () => (lifecycle.isRouting ? settings.transport?.transactions : undefined),
    checkCanHold: (call) => sender.checkCanHold(call),
    deadLetter: (envelope, error) => acceptor.deadLetter(envelope, error),
  };
  const { observers } = monitor;
  const intake: Intake = new Intake({
    host,
    asyncContext,
    observers,
    sender,
    acceptor,
    refusals,
    port,
  });

  /** An idle bus holds no timer. */
  function rest(): void {
    watchdog.rest();
    backlogs.rest();
    ledger.rest();
  }

  return {
    settings,
    logger,
    log,
    advice,
    contexts,
    pulses,
    host,
    rest,
    exitWatch,
    activity,
    scheduler,
    graph,
    monitor,
    observers,
    ledger,
    watchdog,
    backlogs,
    parking,
    lanes,
    lifecycle,
    admission,
    overflow,
    router,
    dispatcher,
    transportSender,
    held,
    startWatch,
    channel,
    acceptor,
    intake,
  };
}
