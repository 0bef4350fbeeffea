import { randomUUID } from 'node:crypto';
import { BadRequestException, Body, Controller, Get, Inject, Post } from '@nestjs/common';
import { Conduit, Nexus } from 'pulsebus';
import { OrderPlaced } from './pulses';

@Controller('orders')
export class OrdersController {
  constructor(
    @Inject(Conduit) private readonly conduit: Conduit,
    @Inject(Nexus) private readonly nexus: Nexus,
  ) {}

  @Post()
  async place(@Body('item') item: unknown, @Body('quantity') quantity: unknown = 1) {
    if (typeof item !== 'string' || item === '')
      throw new BadRequestException('"item" takes a name.');
    if (typeof quantity !== 'number' || !Number.isSafeInteger(quantity) || quantity < 1)
      throw new BadRequestException('"quantity" takes a whole number from 1.');
    const orderId = randomUUID();
    // Waits only while a flow is full, so slow flows slow the clients instead of filling memory.
    await this.conduit.send(new OrderPlaced(orderId, item, quantity), { correlationId: orderId });
    return { orderId };
  }

  @Get('stats')
  stats() {
    return this.nexus.stats();
  }
}
