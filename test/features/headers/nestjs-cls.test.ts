import { Injectable } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { ClsModule, ClsService } from 'nestjs-cls';
import { Conduit, Nexus, OnPulse } from 'pulsebus';
import { PulseBusModule } from 'pulsebus/nestjs';
import { memoryTransport } from 'pulsebus/testing';
import { memoryLogger, Ping, Pong } from '../../support/bus';

@Injectable()
class Handlers {
  readonly tenants: Record<string, unknown> = {};

  constructor(
    private readonly cls: ClsService,
    private readonly conduit: Conduit,
  ) {}

  @OnPulse(Ping, { durable: true, name: 'pings', concurrency: 4 })
  async onPing({ n }: Ping) {
    await this.conduit.send(new Pong(n));
    this.tenants[`ping ${n}`] = this.cls.get('tenant');
  }

  @OnPulse(Pong)
  onPong({ n }: Pong) {
    this.tenants[`pong ${n}`] = this.cls.get('tenant');
  }
}

test('the tenant in nestjs-cls reaches a durable flow and its follow-up, though the store changes', async () => {
  const bus = PulseBusModule.forRootAsync({
    inject: [ClsService],
    useFactory: (cls: ClsService) => ({
      logger: memoryLogger().logger,
      transport: memoryTransport(),
      propagate: {
        capture: () => ({ tenant: cls.get<string | undefined>('tenant') }),
        restore: (headers, run) => cls.runWith({ ...headers }, run),
      },
    }),
  });
  const app = await Test.createTestingModule({
    imports: [ClsModule.forRoot({ global: true }), bus],
    providers: [Handlers],
  }).compile();
  await app.init();
  const [cls, conduit] = [app.get(ClsService), app.get(Conduit)];

  await cls.run(async () => {
    cls.set('tenant', 'a');
    const sends = [conduit.send(new Ping(1)), conduit.send(new Pong(0))];
    cls.set('tenant', 'b');
    await Promise.all([...sends, conduit.send(new Ping(2))]);
  });
  await conduit.send(new Ping(3));
  await app.get(Nexus).idle();
  await app.close();
  expect(app.get(Handlers).tenants).toStrictEqual({
    'pong 0': 'a',
    'ping 1': 'a',
    'pong 1': 'a',
    'ping 2': 'b',
    'pong 2': 'b',
    'ping 3': undefined,
    'pong 3': undefined,
  });
});
