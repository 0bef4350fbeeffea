import { Injectable } from '@nestjs/common';
import { Conduit, flow } from 'pulsebus';
import { PulseBusModule } from 'pulsebus/nestjs';
import { useRedis } from '../../durable/stores/bullmq/support';
import { Ping } from '../../support/bus';
import { compile, Recorder, seen, start, withBus } from './support';

const redis = useRedis();

@flow({ name: 'durable', durable: true })
class Durable extends Recorder {}

test('an app that only sends needs no provider for a durable flow', async () => {
  const imports = [PulseBusModule.forFeature(Durable)];
  const sender = await start(withBus({ imports }, redis.bus({ consume: false })));
  await sender.conduit.send(new Ping(1));
  const consumer = await start(withBus({ providers: [Durable] }, redis.bus()));
  await consumer.nexus.idle();
  expect(seen).toEqual([1]);
});

test('a closing app leaves durable pulses for the next', async () => {
  @Injectable()
  class Farewell {
    constructor(readonly conduit: Conduit) {}

    // Each round trip to Redis gives a consumer that still runs the time to take the one before.
    async onModuleDestroy() {
      for (let n = 0; n < 20; n++) await this.conduit.send(new Ping(n));
    }
  }
  const { app } = await compile(withBus({ providers: [Durable, Farewell] }, redis.bus()));
  await (await app.init()).close();
  expect(seen).toEqual([]);
  await (await start(withBus({ providers: [Durable] }, redis.bus()))).nexus.idle();
  expect(seen).toHaveLength(20);
});
