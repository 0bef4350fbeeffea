import { pbkdf2Sync } from 'node:crypto';
import { inject, injectable } from 'inversify';
import { Conduit, Flow, flow } from 'pulsebus';
import { InvoiceSigned, OrderPlaced } from './pulses';

/** Heavy on the CPU, so it runs on threads. There Inversify builds it, and not Nest. */
@injectable()
@flow({ worker: __filename })
export class SignInvoice extends Flow.of(OrderPlaced) {
  constructor(@inject(Conduit) private readonly conduit: Conduit) {
    super();
  }

  async handle({ orderId, item, quantity }: OrderPlaced) {
    const signature = pbkdf2Sync(`${quantity} ${item}`, orderId, 10_000, 16, 'sha256');
    await this.conduit.send(new InvoiceSigned(orderId, signature.toString('hex')));
  }
}
