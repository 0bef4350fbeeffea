// All that the shop and the warehouse share. `type` is the name by which they know a pulse.
import { Pulse } from 'pulsebus';

export class OrderPlaced extends Pulse {
  static override readonly type = 'order-placed';

  constructor(
    readonly orderNumber: number,
    readonly placedAt: Date,
  ) {
    super();
  }
}
