import { Controller, Inject, Sse, type MessageEvent } from '@nestjs/common';
import { Nexus } from 'pulsebus';
import { from, map, startWith, type Observable } from 'rxjs';
import { InvoiceSigned, OrderPlaced } from './pulses';

@Controller('orders')
export class FeedController {
  constructor(@Inject(Nexus) private readonly nexus: Nexus) {}

  /** Each client has a subscription of its own, which RxJS closes when the client leaves. */
  @Sse('feed')
  feed(): Observable<MessageEvent> {
    return from(this.nexus.subscribe([OrderPlaced, InvoiceSigned])).pipe(
      map(eventOf),
      startWith({ type: 'ready', data: {} }),
    );
  }
}

function eventOf(pulse: OrderPlaced | InvoiceSigned): MessageEvent {
  const { orderId } = pulse;
  return pulse instanceof OrderPlaced
    ? { type: 'placed', data: { orderId, item: pulse.item, quantity: pulse.quantity } }
    : { type: 'invoiced', data: { orderId } };
}
