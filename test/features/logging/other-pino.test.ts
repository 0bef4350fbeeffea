import { LogPulse, pulseDestination } from 'pulsebus';
import { flowOf, startBus } from '../../support/bus';

test("a logger from the app's own copy of pino keeps its messageKey and errorKey", async () => {
  let other!: typeof import('pino');
  jest.isolateModules(() => (other = jest.requireActual('pino')));
  const seen: LogPulse[] = [];
  const { conduit, nexus } = await startBus([flowOf(LogPulse, (line) => seen.push(line))]);
  const logger = other({ messageKey: 'message', errorKey: 'error' }, pulseDestination(conduit));
  logger.child({ order: 7 }).error({ error: new Error('declined') }, 'Payment failed');
  await nexus.idle();
  expect(seen).toMatchObject([
    { message: 'Payment failed', error: { message: 'declined' }, fields: { order: 7 } },
  ]);
});
