import { Logger as NestLogger } from '@nestjs/common';
import { AuditFlow, Flow, Logger } from 'pulsebus';
import { failureOf, memoryLogger, Ping } from '../../support/bus';
import { logger, logs, Recorder, start, withBus } from './support';

const busLogger = async () => (await start(withBus({}))).app.get(Logger);

test('each level reaches its Nest level, with the fields as JSON', async () => {
  const log = (await busLogger()).child({ flow: 'F' });
  for (const level of ['trace', 'debug', 'info', 'warn', 'error', 'fatal'] as const)
    log[level]({ level: 1 }, 'Said %s', 'so');
  expect(logs.map((entry) => entry.slice(0, 2))).toEqual(
    ['verbose', 'debug', 'log', 'warn', 'error', 'fatal'].map((level) => [
      level,
      'Said so {"flow":"F","level":1}',
    ]),
  );
});

test('a dead letter is an error with its stack, and no text of a user begins a line', async () => {
  const forged = 'x\n[Nest] 1 LOG forged\r\u001b[2J\u0085\u2028';
  class Failing extends Flow.of(Ping) {
    handle() {
      throw new Error(forged);
    }
  }
  const { app, conduit } = await start(withBus({ providers: [Failing] }));
  await failureOf(conduit.sendAndWait(new Ping()));
  app.get(Logger).warn({ forged, err: new Error(forged) }, forged);

  const [[level, message, stack], [, warning]] = logs as any;
  expect(level).toBe('error');
  expect(message).toMatch(/^The flow failed.*"flow":"Failing"/);
  const [first, ...frames] = stack.split('\n');
  expect(first).toBe(String.raw`Error: x\n[Nest] 1 LOG forged\u000d\u001b[2J\u0085\u2028`);
  expect(frames[0]).toMatch(/^ {4}at Failing.handle/);
  expect(warning).toContain('logger.test.ts');
  expect(message + warning).toMatch(/^[ -~]+$/);
});

test('AuditFlow, simply listed, writes to the Nest logger', async () => {
  const { conduit } = await start(withBus({ providers: [AuditFlow, Recorder] }));
  await conduit.sendAndWait(new Ping(3));
  expect(logs).toEqual([['log', expect.stringMatching(/^Pulse .*"payload":{"n":3}}$/)]]);
});

test('a pino logger that is given gets the logs, and is what is injected', async () => {
  const given = memoryLogger();
  const { app, conduit } = await start(withBus({}, { logger: given.logger }));
  await conduit.sendAndWait(new Ping());
  expect(app.get(Logger)).toBe(given.logger);
  expect([given.lines.length, logs.length]).toEqual([1, 0]);
});

test('a Nest logger that throws becomes a warning of the process', async () => {
  const log = await busLogger();
  const emitWarning = jest.spyOn(process, 'emitWarning').mockImplementation();
  NestLogger.overrideLogger({
    ...logger,
    log: () => {
      throw new Error('full');
    },
  });
  log.info('Hello');
  expect(emitWarning.mock.calls).toEqual([['The Nest logger failed: full']]);
  emitWarning.mockRestore();
});
