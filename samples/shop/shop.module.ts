import type { IncomingMessage } from 'node:http';
import { Inject, Module } from '@nestjs/common';
import type { DynamicModule, MiddlewareConsumer, NestModule } from '@nestjs/common';
import { Nexus } from 'pulsebus';
import { dashboard } from 'pulsebus/dashboard';
import { PulseBusModule } from 'pulsebus/nestjs';
import { Checkout } from './checkout';
import { Database, openDatabase } from './database';
import { MailService } from './mail-service';
import { Mailer } from './mailer';
import { Orders } from './orders';
import { OrdersController } from './orders.controller';
import { Settings } from './settings';
import { Stock } from './stock';

@Module({})
class DatabaseModule {}

@Module({
  controllers: [OrdersController],
  providers: [Orders, Checkout, Stock, Mailer, MailService],
  exports: [Orders, MailService],
})
export class ShopModule implements NestModule {
  static with(settings: Settings): DynamicModule {
    const database: DynamicModule = {
      module: DatabaseModule,
      global: true,
      providers: [{ provide: Database, useFactory: () => openDatabase(settings.databaseUrl) }],
      exports: [Database],
    };
    const bus = PulseBusModule.forRootAsync({
      inject: [Database],
      useFactory: ({ transport }: Database) => ({ transport }),
    });
    return {
      module: ShopModule,
      imports: [database, bus],
      providers: [{ provide: Settings, useValue: settings }],
    };
  }

  constructor(@Inject(Nexus) private readonly nexus: Nexus) {}

  configure(consumer: MiddlewareConsumer) {
    const options = { authorize: isLocal, readOnly: false, showPayloads: true, redact: ['to'] };
    consumer.apply(dashboard(this.nexus, options)).forRoutes('bus');
  }
}

/** Enough for a demo. Behind a proxy every request is local, so a real service checks its user. */
function isLocal({ socket, headers }: IncomingMessage): boolean {
  // Without the second test, a site could get in by pointing its own name at this machine.
  return (
    socket.remoteAddress === '127.0.0.1' && /^(127\.0\.0\.1|localhost):\d+$/.test(headers.host!)
  );
}
