import { Deque } from '../../core/deque';
import { callHook } from '../../core/promises';
import { nextTurn } from '../../core/time-slice';
import { nameOf, typeOf, type Pulse } from '../../pulse/pulse';
import { outsideAttempts } from '../delivery/async-context';
import type { Bus } from '../bus';
import type { DeadLetter } from '../contracts/dead-letter';
import type { Delivery } from '../delivery/delivery';
import { DropLog } from './drop-log';
import { followingEcho, inEcho, stating } from '../echo';
import type { Envelope } from '../delivery/envelope';
import type { AnyLane, Route } from '../sending/router';

/** A dead letter, with what a replay needs. */
export interface Grave {
  readonly letter: DeadLetter;
  readonly envelope: Envelope;
  readonly lane: AnyLane | undefined;
}

/** Accounts for how each delivery ends. */
export class Ledger {
  sent = 0;
  unrouted = 0;
  /** Every `'shutdown'` letter, for `stop` to return. */
  readonly undelivered: DeadLetter[] = [];
  /** The newest dead letters, oldest first. */
  readonly graves = new Deque<Grave>();
  readonly drops: DropLog;
  #inHook = false;

  constructor(private readonly bus: Bus) {
    this.drops = new DropLog(bus.log);
  }

  noteUnrouted({ pulse, ties }: Envelope, route: Route): void {
    stating(ties.echo, () => this.#noteUnrouted(pulse, route));
  }

  #noteUnrouted(pulse: Pulse, route: Route): void {
    this.unrouted++;
    if (!route.warned) {
      route.warned = true;
      this.bus.log.warn({ pulseType: nameOf(route.type) }, 'No flow handles this class of pulse');
    }
    const { onUnrouted } = this.bus.settings;
    if (onUnrouted) this.#callHook('onUnrouted', () => onUnrouted(pulse));
  }

  handled(delivery: Delivery, value: unknown): void {
    delivery.lane.runner.handled++;
    if (delivery.envelope.ties.waits !== undefined) tellWaits(delivery, value, undefined);
  }

  bury(delivery: Delivery, reason: DeadLetter['reason'], error: unknown): void {
    const { envelope, lane, attempts } = delivery;
    const letter = this.buryEnvelope(envelope, lane, reason, error, attempts);
    tellWaits(delivery, undefined, letter);
  }

  /** Also for a pulse that never became a delivery. With no `lane`, it was never routed. */
  buryEnvelope(
    envelope: Envelope,
    lane: AnyLane | undefined,
    reason: DeadLetter['reason'],
    error: unknown,
    attempts = 0,
  ): DeadLetter {
    const { pulse } = envelope;
    const letter = { pulse, ...(lane && { flow: lane.plan.name }), reason, error, attempts };
    this.graves.push({ letter, envelope, lane });
    if (this.graves.size > this.bus.settings.deadLetterCapacity) this.graves.shift();
    if (reason === 'shutdown') this.undelivered.push(letter);
    this.report(letter, lane, envelope);
    return letter;
  }

  /** Counts, logs and announces a letter, wherever it is kept. */
  report(letter: DeadLetter, lane: AnyLane | undefined, envelope?: Envelope): void {
    stating(envelope?.ties.echo, () => this.#report(letter, lane, envelope));
  }

  #report(letter: DeadLetter, lane: AnyLane | undefined, envelope: Envelope | undefined): void {
    if (lane) lane.runner.deadLettered++;
    if (letter.reason === 'dropped') this.drops.note(letter.flow);
    else this.#log(letter, envelope);
    this.bus.monitor.deadLettered(letter);
    const { onDeadLetter } = this.bus.settings;
    if (onDeadLetter) this.#callHook('onDeadLetter', () => onDeadLetter(letter));
  }

  #log({ pulse, flow, reason, error, attempts }: DeadLetter, envelope: Envelope | undefined): void {
    const { logger, log } = this.bus;
    if (!logger.isLevelEnabled('error')) return;
    const { pulseId } = pulse;
    const correlationId = envelope?.correlationId;
    const fields = {
      flow,
      pulseType: nameOf(typeOf(pulse)),
      pulseId,
      correlationId,
      reason,
      attempts,
    };
    if (reason === 'shutdown')
      log.error(fields, 'The bus stopped before the pulse was handled: it is a dead letter');
    else log.error({ ...fields, err: error }, 'The flow failed: the pulse is a dead letter');
  }

  #callHook(hook: string, call: () => unknown): void {
    const echo = inEcho();
    if (this.#inHook) {
      // A hook that sends can cause its own next call. The lanes get a turn first, and the stack stays flat.
      this.bus.activity.begin();
      void nextTurn().then(() => {
        stating(echo, () => this.#callHook(hook, call));
        this.bus.activity.end();
      });
      return;
    }
    this.#inHook = true;
    // It may be called on a flow's stack, but that flow does not wait for it.
    const detached = (): unknown => followingEcho(() => outsideAttempts(call));
    callHook(this.bus.settings.asyncContext ? detached : call, (err) =>
      stating(echo, () => this.bus.log.error({ err, hook }, 'A hook failed')),
    );
    this.#inHook = false;
  }
}

function tellWaits(delivery: Delivery, value: unknown, letter: DeadLetter | undefined): void {
  for (const wait of delivery.envelope.ties.waits ?? []) wait.ended(delivery, value, letter);
}
