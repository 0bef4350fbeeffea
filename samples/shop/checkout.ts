import { Inject, Injectable } from '@nestjs/common';
import { ContinuedBy, Saga, saga, StartedBy, type SagaContext } from 'pulsebus';
import {
  CancelOrder,
  MailRequested,
  OrderPaid,
  OrderPlaced,
  SoldOut,
  StockReserved,
} from './pulses';
import { Settings } from './settings';

/** Follows each order from its placing until it is paid, sold out or cancelled. */
@Injectable()
@saga({ name: 'checkout', key: 'orderId', retry: { attempts: 5 } })
export class Checkout extends Saga<{ email: string }> {
  constructor(@Inject(Settings) private readonly settings: Settings) {
    super();
  }

  initialState() {
    return { email: '' };
  }

  @StartedBy(OrderPlaced)
  placed({ email }: OrderPlaced, saga: SagaContext<Checkout>) {
    saga.state.email = email;
  }

  @ContinuedBy(StockReserved)
  reserved({ orderId }: StockReserved, saga: SagaContext<Checkout>) {
    saga.undoWith(new CancelOrder(orderId));
    saga.send(new MailRequested(saga.state.email, `Please pay for order ${orderId}`));
    saga.setTimer('giveUp', this.settings.payWithinMs);
  }

  @ContinuedBy(SoldOut)
  soldOut({ orderId }: SoldOut, saga: SagaContext<Checkout>) {
    saga.send(new MailRequested(saga.state.email, `Sorry, order ${orderId} is sold out`));
    saga.end();
  }

  /** The end clears the timer. */
  @ContinuedBy(OrderPaid)
  paid(_: OrderPaid, saga: SagaContext<Checkout>) {
    saga.end();
  }

  giveUp(saga: SagaContext<Checkout>) {
    saga.compensate();
  }
}
