import { Pulse } from 'pulsebus';

export class OrderPlaced extends Pulse {
  constructor(
    readonly orderId: string,
    readonly item: string,
    readonly quantity: number,
  ) {
    super();
  }
}

export class InvoiceSigned extends Pulse {
  constructor(
    readonly orderId: string,
    readonly signature: string,
  ) {
    super();
  }
}
