import { randomUUID } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { Inject, Injectable } from '@nestjs/common';
import { BackgroundService, Conduit } from 'pulsebus';
import { OrderPlaced } from './pulses';

/** Plays a marketplace, which has one new order whenever it is asked. */
@Injectable()
export class Marketplace {
  newOrders() {
    return [new OrderPlaced(`market-${randomUUID()}`, 'teapot', 1)];
  }
}

/** Starts after the bus, and stops before it. */
@Injectable()
export class MarketplacePoller extends BackgroundService {
  constructor(
    @Inject(Marketplace) private readonly marketplace: Marketplace,
    @Inject(Conduit) private readonly conduit: Conduit,
  ) {
    super();
  }

  protected async execute(signal: AbortSignal) {
    while (!signal.aborted) {
      await this.conduit.sendAll(this.marketplace.newOrders());
      await setTimeout(5000, undefined, { signal });
    }
  }
}
