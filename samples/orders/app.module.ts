import { Module, type DynamicModule } from '@nestjs/common';
import { destination, pino } from 'pino';
import { AuditFlow } from 'pulsebus';
import { PulseBusModule } from 'pulsebus/nestjs';
import { Mailer } from './mailer';
import { Marketplace, MarketplacePoller } from './marketplace';
import { OrdersController } from './orders.controller';
import { SendReceipt } from './send-receipt';
import type { Settings } from './settings';
import { SignInvoice } from './sign-invoice';

@Module({
  imports: [PulseBusModule.forRoot({ workers: { maxThreads: 2 } })],
  controllers: [OrdersController],
  providers: [Mailer, Marketplace, MarketplacePoller, SendReceipt, SignInvoice],
})
export class AppModule {
  static with({ auditFile }: Settings): DynamicModule {
    // Written asynchronously: the bus flushes it when it stops.
    const logger = pino(destination({ dest: auditFile, sync: false }));
    return {
      module: AppModule,
      providers: [{ provide: AuditFlow, useValue: new AuditFlow({ logger }) }],
    };
  }
}
