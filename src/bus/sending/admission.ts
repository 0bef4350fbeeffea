import { PulseBusError } from '../../core/errors';
import { invalidOption } from '../../core/options';
import { nameOf } from '../../pulse/pulse';
import type { Advice, Lifecycle } from '../contracts/lifecycle';
import { closesCycle } from '../deadlock/wait-graph';
import { ridersOf } from '../delivery/riders';
import type { SendCall } from '../delivery/send-call';
import type { Overflow } from '../queues/overflow';
import { hasRoom, type Deliveries } from './dispatcher';
import type { Route } from './router';

/** What a send would meet: room, a wait for room, or a limit that refuses it. */
export type Availability = 'room' | 'wait' | { refusal(): PulseBusError };

/** The rules by which a call is let in, and the errors that turn one away. */
export class Admission {
  constructor(
    private readonly lifecycle: Lifecycle,
    private readonly overflow: Overflow,
    private readonly advice: Advice,
  ) {}

  isOpenTo(joinsDrain: boolean): boolean {
    const { lifecycle } = this;
    return lifecycle.state === 'running' || !lifecycle.isStopping
      ? true
      : joinsDrain && lifecycle.state !== 'stopped';
  }

  checkOpen(joinsDrain: boolean): void {
    if (!this.isOpenTo(joinsDrain)) throw this.closedError();
  }

  /** Throws unless the bus can hold `call` outside its flows' queues. */
  checkCanHold(call: SendCall): void {
    this.checkOpen(call.joinsDrain);
    if (this.overflow.isFull) throw this.overflow.refusal();
  }

  availability(call: SendCall, route: Route, deliveries: Deliveries): Availability {
    const { overflow } = this;
    if (overflow.isFull && (call.delayMs > 0 || route.isStored || ridersOf(call.envelope)))
      return overflow;
    if (call.delayMs > 0) return 'room';
    let availability: Availability = 'room';
    for (const delivery of deliveries) {
      const { lane } = delivery;
      if (hasRoom(delivery)) continue;
      if (lane.plan.whenFull === 'reject') return lane;
      if (lane.plan.whenFull !== 'wait') continue;
      if (overflow.isFull) return overflow;
      if (!closesCycle(call.sender, delivery)) availability = 'wait';
    }
    return availability;
  }

  closedError(): PulseBusError {
    return new PulseBusError(
      'BUS_CLOSED',
      `The bus is stopping or has stopped, and takes no new pulses. ${this.advice.stopSender}.`,
    );
  }

  notStartedError(what: string, instead = 'send, which holds the pulse until then'): PulseBusError {
    const message = `${what} needs a running bus. ${this.advice.start}, or use ${instead}.`;
    return new PulseBusError('BUS_NOT_STARTED', message);
  }
}

export function channelClosedError(): PulseBusError {
  return new PulseBusError('BUS_CLOSED', 'The PulseChannel refused the pulse: it has been closed.');
}

/** `trySend` must answer at once, which a transport cannot. */
export function checkTrySend({ type, durable: [lane], isStored }: Route): void {
  if (!isStored) return;
  const why = lane ? `flow ${lane.name} is durable` : `${nameOf(type)} is published`;
  throw invalidOption('trySend', `${why}, and its transport cannot honour "trySend". Use send.`);
}
