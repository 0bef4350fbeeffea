import { Pulse } from 'pulsebus';

// Each has a `type`, so that stored pulses can still be read after a class is renamed.

export class OrderPlaced extends Pulse {
  static override readonly type = 'OrderPlaced';

  constructor(
    readonly orderId: string,
    readonly product: string,
    readonly email: string,
  ) {
    super();
  }
}

abstract class AboutOrder extends Pulse {
  constructor(readonly orderId: string) {
    super();
  }
}

export class StockReserved extends AboutOrder {
  static override readonly type = 'StockReserved';
}

export class SoldOut extends AboutOrder {
  static override readonly type = 'SoldOut';
}

export class OrderPaid extends AboutOrder {
  static override readonly type = 'OrderPaid';
}

export class CancelOrder extends AboutOrder {
  static override readonly type = 'CancelOrder';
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
