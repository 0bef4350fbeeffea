import { ConsoleLogger, Controller, Get, Logger as NestLogger } from '@nestjs/common';
import type { INestApplication, LoggerService } from '@nestjs/common';
import { LoggerModule, NativeLogger, Logger as PinoNestLogger } from 'nestjs-pino';
import { pino } from 'pino';
import { AuditFlow, Conduit, Logger, OnPulse, Pulse, type FlowContext } from 'pulsebus';
import { listen, start, withBus } from './support';

class SignedUp extends Pulse {
  password = 'secret';
}

@Controller()
class Users {
  constructor(readonly conduit: Conduit) {}

  @Get()
  signUp() {
    return this.conduit.send(new SignedUp());
  }

  @OnPulse(SignedUp)
  greet(_: SignedUp, { logger }: FlowContext) {
    logger.info({ password: 'secret' }, 'Greeting 100%s');
    throw new RangeError('No mail');
  }
}

// nestjs-pino keeps one root logger for the process, so every test shares its destination.
const lines: any[] = [];
const destination = { write: (line: string) => void lines.push(JSON.parse(line)) };
beforeEach(() => void (lines.length = 0));

function withPino() {
  const options = { redact: ['password', '*.password'], autoLogging: false, genReqId: () => 'r-1' };
  const imports = [LoggerModule.forRoot({ pinoHttp: [options, destination] })];
  return withBus({ imports, controllers: [Users], providers: [AuditFlow] });
}

test("under nestjs-pino, fields are redacted and each line has the request's id", async () => {
  const { app, url, nexus } = await listen(withPino());
  app.useLogger(app.get(PinoNestLogger));
  await fetch(url);
  await nexus.idle();
  const common = { context: 'PulseBus', req: { id: 'r-1' }, pulseType: 'SignedUp' };
  const lineOf = (start: string) => lines.find(({ msg }) => msg.startsWith(start));
  expect(lineOf('Pulse')).toMatchObject({ ...common, payload: { password: '[Redacted]' } });
  expect(lineOf('Greeting')).toMatchObject({
    ...common,
    msg: 'Greeting 100%s',
    flow: 'Users.greet',
    password: '[Redacted]',
  });
  expect(lineOf('The flow failed')).toMatchObject({
    ...common,
    level: 50,
    err: { type: 'RangeError', message: 'No mail', stack: expect.stringContaining('Users.greet') },
  });
  expect(JSON.stringify(lines)).not.toContain('secret');
});

test('a line that bufferLogs holds is formatted for the logger that takes it', async () => {
  const { app } = await start(withPino());
  NestLogger.attachBuffer();
  app.get(Logger).info({ password: 'secret' }, 'Early');
  app.useLogger(app.get(PinoNestLogger));
  app.flushLogs();
  expect(lines).toMatchObject([{ msg: 'Early', password: '[Redacted]' }]);
});

test('the NativeLogger of nestjs-pino gets one object', async () => {
  const { app } = await start(withPino());
  app.useLogger(app.get(NativeLogger));
  app.get(Logger).info({ password: 'secret' }, 'Hello');
  expect(lines).toMatchObject([{ msg: { message: 'Hello', password: '[Redacted]' } }]);
});

test('a JSON ConsoleLogger writes one line, with the fields', async () => {
  const { app } = await start(withBus({}));
  app.useLogger(new ConsoleLogger({ json: true }));
  const write = jest.spyOn(process.stdout, 'write').mockImplementation(destination.write as never);
  app.get(Logger).warn({ orderId: 7 }, 'Hello');
  write.mockRestore();
  expect(lines).toMatchObject([{ level: 'warn', message: { message: 'Hello', orderId: 7 } }]);
});

test.each([
  ['holds a pino logger', { inner: pino() }, undefined, { message: 'Hello', n: 1 }],
  ['is said to be structured', {}, true, { message: 'Hello', n: 1 }],
  ['is said not to be', { inner: pino() }, false, 'Hello {"n":1}'],
])("the app's own logger, which %s", async (_, members, structuredLogs, expected) => {
  const { app } = await start(withBus({}, { structuredLogs }));
  const log = jest.fn();
  app.useLogger({ ...members, log, warn: log, error: log });
  app.get(Logger).info({ n: 1 }, 'Hello');
  expect(log.mock.calls).toEqual([[expected, 'PulseBus']]);
});

test.each<[string, string, (app: INestApplication) => LoggerService]>([
  ['ConsoleLogger', 'options', () => Object.assign(new ConsoleLogger(), { log() {} })],
  ['Logger', 'contextName', (app) => app.get(PinoNestLogger)],
  ['NativeLogger', 'logSingleMessage', (app) => Object.assign(app.get(NativeLogger), { log() {} })],
])('warns once if %s has lost its %s', async (owner, part, loggerOf) => {
  const { app } = await start(withPino());
  const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
  const logger = loggerOf(app);
  app.useLogger(logger);
  app.get(Logger).info('Whole');
  app.useLogger(Object.create(logger, { [part]: { value: undefined } }));
  app.get(Logger).info('First');
  app.get(Logger).info('Second');
  const warnings = warn.mock.calls.map(([message]) => message);
  warn.mockRestore();
  app.useLogger(false);
  expect(warnings).toEqual([expect.stringContaining(`has no ${owner}.${part}`)]);
});
