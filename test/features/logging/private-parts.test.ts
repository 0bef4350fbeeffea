import { pino } from 'pino';
import { pulseDestination } from 'pulsebus';
import { startBus } from '../../support/bus';

afterEach(() => jest.restoreAllMocks());

async function warningsWith(logger: pino.Logger) {
  const warn = jest.spyOn(process, 'emitWarning').mockImplementation();
  await (await startBus([], { logger })).nexus.stop();
  return warn.mock.calls.map(([text]) => text);
}

test("today's pino draws no warning", async () => {
  const streams = pino.multistream([pino.destination(2)]);
  expect(await warningsWith(pino({ level: 'silent' }, streams))).toEqual([]);
});

test('a pino that keeps its stream elsewhere draws one warning', async () => {
  const logger = pino({ level: 'silent' });
  Reflect.deleteProperty(logger, pino.symbols.streamSym);
  expect(await warningsWith(logger)).toEqual([expect.stringContaining('pino.stream')]);
});

test('a file destination that does not tell its backlog draws one warning', async () => {
  const destination = pino.destination(2);
  Reflect.deleteProperty(destination, '_len');
  const logger = pino({ level: 'silent' }, destination);
  expect(await warningsWith(logger)).toEqual([expect.stringContaining('_len')]);
});

test('pulseDestination refuses an async function, whose lines would all be dropped', () => {
  expect(() => pulseDestination((async () => undefined) as never)).toThrow('not async');
});
