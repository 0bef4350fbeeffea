import { Deque } from '../../core/collections/deque';
import { PulseBusError } from '../../core/errors';
import type { LevelledLog } from '../../core/log/safe-log';
import { logFieldsOf, nameOf, typeOf, type Pulse, type PulseType } from '../../pulse/pulse';
import type { DeadLetter } from '../contracts/dead-letter';
import type { ActionReport } from '../contracts/pulse-place';
import type { Settings } from '../contracts/settings';
import type { Attempt, Work } from '../delivery/attempt';
import { withBaggage } from '../delivery/baggage';
import type { Delivery, FailedAttempt } from '../delivery/delivery';
import type { Envelope } from '../delivery/envelope';
import { loggedHeaders } from '../delivery/headers';
import type { LaneState } from '../delivery/lane';
import type { Hooks } from './hooks';
import type { Monitor } from './monitor';
import { SummaryLog } from './summary-log';

/** A dead letter in memory, with what a replay needs. */
export interface DeadLetterEntry {
  /** Counts up from 1 in each bus. */
  readonly id: number;
  /** When it became one, in epoch milliseconds. */
  readonly time: number;
  readonly letter: DeadLetter;
  /** Its last failed attempts, oldest first. */
  readonly history: readonly FailedAttempt[];
  readonly envelope: Envelope;
  readonly lane: LaneState | undefined;
}

type LedgerSettings = Pick<
  Settings,
  'deadLetterCapacity' | 'onDeadLetter' | 'onUnrouted' | 'loggedHeaders'
>;

const ACTION_MESSAGES: Readonly<Record<ActionReport['action'], string>> = {
  cancel: 'Pending pulses were cancelled',
  'run-now': 'Pending pulses were made due now',
  replay: 'Dead letters were replayed',
  discard: 'Dead letters were discarded',
  pause: 'A flow was paused in every process',
  resume: 'A flow was resumed in every process',
};

/** Accounts for how each send and each delivery ends. */
export class Ledger {
  sent = 0;
  unrouted = 0;
  refused = 0;
  /** The newest dead letters, oldest first. */
  readonly deadLetters = new Deque<DeadLetterEntry>();
  /** The `'shutdown'` letters, until `stop` takes them. */
  #undelivered: DeadLetter[] | undefined = [];
  #lastId = 0;
  readonly #warnedUnrouted = new WeakSet<PulseType>();
  readonly #drops = new SummaryLog<string | undefined>((flow, dropped) =>
    this.log.warn(
      { flow, dropped, reason: 'dropped' },
      'Pulses were dropped, and are dead letters',
    ),
  );
  readonly #postponements = new SummaryLog<string, number>((flow, postponed, delayMs) =>
    this.log.info({ flow, postponed, delayMs }, 'The flow asked to run pulses again later'),
  );
  readonly #refusals = new SummaryLog<string, { pulseType: string; reason: string }>(
    (code, refused, latest) => this.log.warn({ code, refused, ...latest }, 'Sends were refused'),
  );

  /** @param onUnlogged Called when it has a count that a later summary is to log. */
  constructor(
    private readonly settings: LedgerSettings,
    private readonly log: LevelledLog,
    private readonly monitor: Monitor,
    private readonly hooks: Hooks,
    private readonly onUnlogged: () => void,
  ) {}

  get hasUnlogged(): boolean {
    return this.#refusals.isPending;
  }

  noteRefusal(pulse: Pulse, { code, message }: PulseBusError): void {
    this.refused++;
    this.#refusals.note(code, { pulseType: nameOf(typeOf(pulse)), reason: message });
    if (this.hasUnlogged) this.onUnlogged();
  }

  noteUnrouted({ pulse, metadata }: Envelope): void {
    const type = typeOf(pulse);
    const { onUnrouted } = this.settings;
    this.unrouted++;
    withBaggage(metadata.baggage, () => {
      if (!this.#warnedUnrouted.has(type)) {
        this.#warnedUnrouted.add(type);
        this.log.warn({ pulseType: nameOf(type) }, 'No flow handles this class of pulse');
      }
      if (onUnrouted) this.hooks.call('onUnrouted', () => onUnrouted(pulse));
    });
  }

  /** Logs and announces what a caller, or a command, did to pulses or flows. */
  noteAction(report: ActionReport): void {
    this.log.info(report, ACTION_MESSAGES[report.action]);
    for (const observer of this.monitor.observers.all) observer.managed?.(report);
  }

  handled(delivery: Delivery, value: unknown): void {
    if (delivery.past !== undefined && delivery.isCancelled) return endAsCancelled(delivery);
    const { chain, listeners } = delivery.envelope.metadata;
    delivery.lane.runner.handled++;
    if (chain !== undefined || listeners !== undefined) tellWaiters(delivery, value, undefined);
  }

  superseded(delivery: Delivery): void {
    const { lane, envelope } = delivery;
    lane.runner.superseded++;
    this.monitor.superseded(envelope, lane.plan.name);
    envelope.metadata.chain?.remove(delivery, undefined);
    // It is no dead letter, but an `ask` has to be told that no answer will come.
    for (const listener of envelope.metadata.listeners ?? []) {
      const message = `Flow ${lane.plan.name} has "debounce", and a later query took this one's place.`;
      const error = new PulseBusError('NO_ANSWER', message);
      const { pulse } = envelope;
      listener.ended(delivery, undefined, { pulse, reason: 'dropped', error, attempts: 0 });
    }
  }

  retrying(attempt: Attempt, retried: readonly Work[], err: unknown, delayMs: number): void {
    withBaggage(attempt.work.envelope.metadata.baggage, () => {
      if (this.log.isEnabled('warn')) {
        const fields = { ...attempt.logFields(), attempt: attempt.attempt, delayMs, err };
        this.log.warn(fields, 'The flow failed, and will try again');
      }
      this.monitor.retrying(attempt, retried, err, delayMs);
    });
  }

  postponed(attempt: Attempt, delayMs: number): void {
    withBaggage(attempt.work.envelope.metadata.baggage, () =>
      this.#postponements.note(attempt.runner.name, delayMs),
    );
  }

  badRetryDelay(attempt: Attempt, err: unknown): void {
    withBaggage(attempt.work.envelope.metadata.baggage, () =>
      this.log.warn(
        { ...attempt.logFields(), err },
        '"retry.delayMs" gave no pause, so the default is used',
      ),
    );
  }

  deadLetter(delivery: Delivery, reason: DeadLetter['reason'], error: unknown): void {
    if (delivery.isCancelled) return endAsCancelled(delivery);
    const { envelope, lane, attempts, past } = delivery;
    const letter = this.deadLetterEnvelope(envelope, lane, reason, error, attempts, past?.history);
    tellWaiters(delivery, undefined, letter);
  }

  /** Also for a pulse that never became a delivery. With no `lane`, it was never routed. */
  deadLetterEnvelope(
    envelope: Envelope,
    lane: LaneState | undefined,
    reason: DeadLetter['reason'],
    error: unknown,
    attempts = 0,
    history: readonly FailedAttempt[] = [],
  ): DeadLetter {
    const { pulse } = envelope;
    const flow = lane && { flow: lane.plan.name };
    const letter = this.#withHeaders({ pulse, ...flow, reason, error, attempts }, envelope);
    this.deadLetters.push({
      id: ++this.#lastId,
      time: Date.now(),
      letter,
      history,
      envelope,
      lane,
    });
    if (this.deadLetters.size > this.settings.deadLetterCapacity) this.deadLetters.shift();
    if (reason === 'shutdown') this.#undelivered?.push(letter);
    this.report(letter, lane, envelope);
    return letter;
  }

  /** Counts, logs and announces a letter, wherever it is kept. */
  report(given: DeadLetter, lane: LaneState | undefined, envelope?: Envelope): void {
    const letter = this.#withHeaders(given, envelope);
    const { onDeadLetter } = this.settings;
    if (lane) lane.runner.deadLettered++;
    withBaggage(envelope?.metadata.baggage, () => {
      if (letter.reason === 'dropped') this.#drops.note(letter.flow);
      else if (this.log.isEnabled('error')) this.#log(letter, envelope?.correlationId);
      this.monitor.deadLettered(letter, envelope);
      if (onDeadLetter) this.hooks.call('onDeadLetter', () => onDeadLetter(letter));
    });
  }

  takeUndelivered(): DeadLetter[] {
    const letters = this.#undelivered ?? [];
    this.#undelivered = undefined;
    return letters;
  }

  /** Refusals are left to their timer: a bus whose transport is down is idle after each one. */
  rest(): void {
    this.#drops.flush();
  }

  /** Logs all the counts that wait for their summary. */
  flush(): void {
    this.#drops.flush();
    this.#postponements.flush();
    this.#refusals.flush();
  }

  #withHeaders(letter: DeadLetter, envelope: Envelope | undefined): DeadLetter {
    const logged = !letter.headers && loggedHeaders(envelope?.headers, this.settings.loggedHeaders);
    return logged ? { ...letter, ...logged } : letter;
  }

  #log(
    { pulse, flow, reason, error, attempts, headers }: DeadLetter,
    correlationId?: string,
  ): void {
    const fields = { flow, ...logFieldsOf(pulse), correlationId, headers, reason, attempts };
    if (reason === 'shutdown')
      this.log.error(fields, 'The bus stopped before the pulse was handled: it is a dead letter');
    else this.log.error({ ...fields, err: error }, 'The flow failed: the pulse is a dead letter');
  }
}

/** It is no dead letter, but whoever waits for it is told as of one. */
function endAsCancelled(delivery: Delivery): void {
  const { envelope, lane, attempts, past } = delivery;
  lane.runner.cancelled++;
  const end = { flow: lane.plan.name, error: past!.cancellation, attempts };
  tellWaiters(delivery, undefined, { pulse: envelope.pulse, reason: 'dropped', ...end });
}

function tellWaiters(delivery: Delivery, value: unknown, letter: DeadLetter | undefined): void {
  const { chain, listeners = [] } = delivery.envelope.metadata;
  for (const listener of listeners) listener.ended(delivery, value, letter);
  chain?.remove(delivery, letter);
}
