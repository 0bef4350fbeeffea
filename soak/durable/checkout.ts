// An order is charged twice at once, and then shipped. If it gives up, each charge is refunded.
import {
  ContinuedBy,
  flow,
  Flow,
  Pulse,
  Saga,
  saga,
  StartedBy,
  type FlowContext,
  type PulseType,
  type SagaContext,
} from 'pulsebus';
import { ON_PURPOSE, RETRY, writeEffect, type Effect } from './site';

export const CHARGES = [0, 1];

export interface Order {
  readonly serial: number;
  /** The command that throws at every attempt. Of the charges, only the last does. */
  readonly failsAt: 'charge' | 'ship' | undefined;
  /** How long the saga waits before it gives up. */
  readonly patienceMs: number;
}

abstract class OrderPulse extends Pulse {
  constructor(
    readonly order: Order,
    readonly part = 0,
  ) {
    super();
  }
}

export class Placed extends OrderPulse {}
class Charge extends OrderPulse {}
class Charged extends OrderPulse {}
class Refund extends OrderPulse {}
class Ship extends OrderPulse {}
class Shipped extends OrderPulse {}

@saga({ name: 'checkout', key: ({ order }: OrderPulse) => order.serial })
export class Checkout extends Saga<{ charges: number }> {
  initialState() {
    return { charges: 0 };
  }

  @StartedBy(Placed)
  placed({ order }: Placed, saga: SagaContext<Checkout>) {
    for (const part of CHARGES) saga.send(new Charge(order, part), { onFailure: 'giveUp' });
    saga.setTimer('giveUp', order.patienceMs);
  }

  @ContinuedBy(Charged)
  charged({ order, part }: Charged, saga: SagaContext<Checkout>) {
    saga.undoWith(new Refund(order, part));
    if (++saga.state.charges === CHARGES.length)
      saga.send(new Ship(order), { onFailure: 'giveUp' });
  }

  @ContinuedBy(Shipped)
  shipped(_: Shipped, saga: SagaContext<Checkout>) {
    saga.end();
  }

  giveUp(saga: SagaContext<Checkout>) {
    saga.compensate();
  }
}

/** Its effect and its reply commit together, so a failure must take back both. */
function commandFlow(kind: Effect['kind'], command: PulseType<OrderPulse>, Reply?: typeof Charged) {
  @flow({ durable: true, name: kind, concurrency: 4, retry: RETRY, transactional: true })
  class Command extends Flow.of(command) {
    async handle({ order, part }: OrderPulse, { transaction, send }: FlowContext) {
      await writeEffect(transaction, { kind, serial: order.serial, part });
      if (Reply) await send(new Reply(order, part));
      if (order.failsAt === kind && (kind === 'ship' || part === CHARGES.at(-1)))
        throw new Error(ON_PURPOSE);
    }
  }
  return Command;
}

export const checkoutFlows = [
  commandFlow('charge', Charge, Charged),
  commandFlow('ship', Ship, Shipped),
  commandFlow('refund', Refund),
];
