import { setImmediate } from 'node:timers/promises';
import { Controller, Inject, Injectable, Module, Param, Post, Scope } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { Conduit, Flow, flow, Pulse } from 'pulsebus';
import { PulseBusModule } from 'pulsebus/nestjs';

export class OrderPlaced extends Pulse {
  constructor(readonly orderId: string) {
    super();
  }
}

@Injectable()
export class Journal {
  readonly lines: string[] = [];

  onModuleDestroy() {
    this.lines.push('closed');
  }
}

@Injectable({ scope: Scope.REQUEST })
class CurrentOrder {
  constructor(@Inject(REQUEST) readonly order: OrderPlaced) {}
}

@Injectable()
@flow({ retry: { attempts: 2 } })
export class SendReceipt extends Flow.of(OrderPlaced) {
  constructor(
    private readonly journal: Journal,
    private readonly current: CurrentOrder,
  ) {
    super();
  }

  async handle() {
    await setImmediate();
    this.journal.lines.push(`receipt ${this.current.order.orderId}`);
  }
}

@Controller('orders')
export class OrdersController {
  constructor(private readonly conduit: Conduit) {}

  @Post(':id')
  place(@Param('id') id: string) {
    return this.conduit.send(new OrderPlaced(id));
  }
}

@Module({
  imports: [PulseBusModule.forRoot()],
  controllers: [OrdersController],
  providers: [Journal, CurrentOrder, SendReceipt],
})
export class AppModule {}
