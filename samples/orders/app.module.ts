import { Module, type DynamicModule } from '@nestjs/common';
import { destination, pino } from 'pino';
import { AuditFlow } from 'pulsebus';
import { PulseBusModule } from 'pulsebus/nestjs';
import { FeedController } from './feed.controller';
import { Mailer } from './mailer';
import { Marketplace, MarketplacePoller } from './marketplace';
import { OrdersController } from './orders.controller';
import { Receipts } from './receipts';
import type { Settings } from './settings';
import { SignInvoice } from './sign-invoice';

@Module({
  imports: [PulseBusModule.forRoot({ workers: { maxThreads: 2 } })],
  controllers: [OrdersController, FeedController],
  providers: [Mailer, Marketplace, MarketplacePoller, Receipts, SignInvoice],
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
