import { Inject, Module, type MiddlewareConsumer } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import express, { type Request } from 'express';
import { fastify } from 'fastify';
import { Flow, flow, Nexus } from 'pulsebus';
import { dashboard } from 'pulsebus/dashboard';
import { closeGracefully, PulseBusModule } from 'pulsebus/nestjs';
import { Ping, startBus } from '../../support/bus';
import { openPage } from './browser';
import { listen } from './support';

@flow({ name: 'pings' })
class Pings extends Flow.of(Ping) {
  handle() {}
}

const options = { authorize: () => true, readOnly: false };

/** Leaves the page open, and polling. */
async function pauseAt(url: string, nexus: Nexus) {
  const page = await openPage(url);
  await page.getByRole('button', { name: 'Pause pings' }).click();
  await page.getByRole('button', { name: 'Resume pings' }).waitFor();
  expect(nexus.health().flows.pings!.paused).toBe(true);
}

test.each(['ops/bus', 'ops/bus/'])('mounts on Express, at /%s', async (path) => {
  const { nexus } = await startBus([Pings]);
  const authorize = (request: Request) => request.baseUrl === '/ops/bus';
  const app = express().use(express.json());
  app.use('/ops/bus', dashboard(nexus, { authorize, readOnly: false }));
  await pauseAt((await listen(app)).url + path, nexus);
});

test('mounts on Fastify, which closes with the page open', async () => {
  const { nexus } = await startBus([Pings]);
  const handler = dashboard(nexus, options);
  const app = fastify().all('/bus', (request, reply) => handler(request.raw, reply.hijack().raw));
  try {
    await pauseAt(`${await app.listen({ host: '127.0.0.1', port: 0 })}/bus`, nexus);
  } finally {
    await app.close();
  }
});

test.each([
  ['Express', ExpressAdapter],
  ['Fastify', FastifyAdapter],
])('mounts on Nest with %s, which closes with the page open', async (_, Adapter) => {
  @Module({ imports: [PulseBusModule.forRoot()], providers: [Pings] })
  class AppModule {
    constructor(@Inject(Nexus) private readonly nexus: Nexus) {}

    configure(consumer: MiddlewareConsumer) {
      consumer.apply(dashboard(this.nexus, options)).forRoutes('bus');
    }
  }
  const app = await NestFactory.create(AppModule, new Adapter(), { logger: false });
  try {
    await app.listen(0, '127.0.0.1');
    await pauseAt(`${await app.getUrl()}/bus`, app.get(Nexus));
  } finally {
    await closeGracefully(app, { timeoutMs: Infinity });
  }
});

test('serves the page under a strict policy, with the licences of its libraries', async () => {
  const { url } = await listen(dashboard((await startBus([])).nexus, options));
  const response = await fetch(url);
  const policy = response.headers.get('content-security-policy');
  expect(policy).toMatch(/^default-src 'none'; script-src 'sha256-[^ ]+;.*frame-ancestors 'none'/);
  expect(policy).not.toContain('unsafe');
  const html = await response.text();
  for (const name of ['preact', 'uplot', '@dagrejs/dagre', '@dagrejs/graphlib'])
    expect(html).toMatch(new RegExp(`^${name} [\\d.]+\\n\\n(.*\\n){0,3}Copyright`, 'm'));
});
