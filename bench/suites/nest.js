// A Nest service on Fastify. Each request awaits 20 small steps, then sends one message to three
// async handlers. The figure is requests for each second of the service's CPU time, on all its threads.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { createRequire } from 'node:module';
import { setTimeout } from 'node:timers/promises';
import { messageTypes, pulsebus, range, Tally } from '../bus/workload.js';

const WARM_UP = 15_000;
const REQUESTS = 30_000;
const STEPS = 20;
const HANDLERS = 3;

// The module must share one copy of Nest with the app, so both contenders use the project's.
const require = createRequire(new URL('../../package.json', import.meta.url));
const [OrderPlaced] = messageTypes(1);

const decorate = (decorator, { prototype }, key) =>
  decorator(prototype, key, Object.getOwnPropertyDescriptor(prototype, key));

const step = async (total) => total + 1;

/** `bus` gives the module, the token to inject, a handler's decorator, and how to send. */
async function startService(bus, tally, work) {
  const { Controller, Get, Inject, Module } = require('@nestjs/common');
  const { NestFactory } = require('@nestjs/core');
  const { FastifyAdapter } = require('@nestjs/platform-fastify');

  class Orders {
    count = 0;

    constructor(sender) {
      this.sender = sender;
    }

    async place() {
      let total = 0;
      for (let done = 0; done < STEPS; done++) total = await step(total);
      await bus.send(this.sender, new OrderPlaced(this.count++));
      return { total };
    }
  }
  Inject(bus.token)(Orders, undefined, 0);
  decorate(Get(), Orders, 'place');
  Controller('orders')(Orders);

  const providers = range(HANDLERS).map(() => {
    class Listener {
      async on({ n }) {
        await work();
        tally.add(n);
      }
    }
    decorate(bus.listener(), Listener, 'on');
    return Listener;
  });

  class App {}
  Module({ imports: [bus.module], controllers: [Orders], providers })(App);
  const app = await NestFactory.create(App, new FastifyAdapter(), { logger: false });
  await app.listen(0, '127.0.0.1');
  return { orders: app.get(Orders), port: app.getHttpServer().address().port };
}

async function measure(work, bus) {
  const tally = new Tally();
  const { orders, port } = await startService(bus, tally, work);
  const clients = fork(new URL('../nest/clients.js', import.meta.url), { execArgv: [] });
  const load = async (requests) => {
    orders.count = 0;
    const handled = tally.expect(requests, HANDLERS);
    clients.send({ port, requests });
    assert.deepEqual(await once(clients, 'message'), [requests, undefined]);
    await handled;
  };
  await load(WARM_UP);
  const before = process.cpuUsage();
  await load(REQUESTS);
  const { user, system } = process.cpuUsage(before);
  clients.disconnect();
  return REQUESTS / ((user + system) / 1e6);
}

function withEmitter(work) {
  const { EventEmitter2, EventEmitterModule, OnEvent } = require('@nestjs/event-emitter');
  return measure(work, {
    module: EventEmitterModule.forRoot(),
    token: EventEmitter2,
    listener: () => OnEvent('order.placed'),
    send: (emitter, message) => emitter.emit('order.placed', message),
  });
}

const withPulsebus = (work, options, flowOptions) =>
  measure(work, {
    module: require('./dist/containers/nestjs/index.js').PulseBusModule.forRoot(options),
    token: pulsebus.Conduit,
    listener: () => pulsebus.OnPulse(OrderPlaced, flowOptions),
    send: (conduit, message) => conduit.send(message),
  });

const EMITTER = '@nestjs/event-emitter';
const LEAN = 'pulsebus, asyncContext: false';
const toEmitter = (name) => (medians) => medians[name] / medians[EMITTER];

const compare = (title, work, flowOptions, atLeast) => ({
  title,
  unit: 'by CPU time, requests a second',
  contenders: {
    [EMITTER]: () => withEmitter(work),
    pulsebus: () => withPulsebus(work, {}, flowOptions),
    [LEAN]: () => withPulsebus(work, { asyncContext: false }, flowOptions),
  },
  targets: [
    { name: 'default, to the emitter', value: toEmitter('pulsebus'), atLeast },
    { name: 'asyncContext: false, to the emitter', value: toEmitter(LEAN) },
  ],
});

export const cases = [
  compare(
    'quick handlers',
    () => null,
    {},
    Number.parseInt(process.versions.node) >= 24 ? 0.97 : 0.92,
  ),
  // Some attempt is always running, so before Node 24 the async hooks are never off.
  compare('handlers that wait 5 ms', () => setTimeout(5), { concurrency: Infinity }),
];
