import { Pulse } from 'pulsebus';

// Each has a `type`, so that stored pulses can still be read after a class is renamed.

export class OrderPlaced extends Pulse {
  static override readonly type = 'OrderPlaced';

  constructor(
    readonly orderId: string,
    readonly product: string,
  ) {
    super();
  }
}

/** Sent with a delay: it arrives when the time to pay is over. */
export class PaymentDue extends Pulse {
  static override readonly type = 'PaymentDue';

  constructor(readonly orderId: string) {
    super();
  }
}

export class MailRequested extends Pulse {
  static override readonly type = 'MailRequested';

  constructor(
    readonly to: string,
    readonly subject: string,
  ) {
    super();
  }
}
