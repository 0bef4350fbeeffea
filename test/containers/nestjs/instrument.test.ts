import { NestFactory } from '@nestjs/core';
import { Conduit, Nexus } from 'pulsebus';
import { dashboard } from 'pulsebus/dashboard';
import { closeGracefully, PulseBusModule } from 'pulsebus/nestjs';
import { Ping } from '../../support/bus';
import { runScript } from '../../support/process';
import { moduleOf, Recorder, seen } from './support';

// A new Nest 12 project has a tracer that wraps every provider like this.
const instanceDecorator = (instance: unknown) =>
  typeof instance !== 'object' || instance === null
    ? instance
    : new Proxy(instance, {
        get(target, key) {
          const value = Reflect.get(target, key);
          return typeof value === 'function' && key !== 'constructor' ? value.bind(target) : value;
        },
      });

test('the bus and its dashboard work when providers are wrapped in proxies', async () => {
  const root = moduleOf({ imports: [PulseBusModule.forRoot()], providers: [Recorder] });
  const options = {
    logger: false as const,
    abortOnError: false,
    instrument: { instanceDecorator },
  };
  const app = await NestFactory.createApplicationContext(root, options);
  expect(dashboard(app.get(Nexus), { authorize: () => true })).toEqual(expect.any(Function));
  await app.get(Conduit).send(new Ping(1));
  await closeGracefully(app);
  expect(seen).toEqual([1]);
});

test.each(['plain', 'traced'])(
  'of the calls that nobody awaits, only a mistake and a failed flow are unhandled: %s',
  async (mode) => {
    const { stdout } = await runScript('test/containers/nestjs/fixtures/traced.ts', [mode]);
    expect(stdout).toBe('INVALID_PULSE\nDELIVERY_FAILED\nAwaited: BUS_FULL\n');
  },
);
