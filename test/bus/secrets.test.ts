import { pino } from 'pino';
import { Pulse, type DeliveryFailedError, type FlowContext } from 'pulsebus';
import { range, settle } from '../support/async';
import { failureOf, flowOf, Ping, startBus } from '../support/bus';

const SECRET = 'hunter2';
class Login extends Pulse {
  password = SECRET;
  account = { password: SECRET };
}

function redactingLogger() {
  const lines: string[] = [];
  const redact = ['err.config.password', 'err.password'];
  return { lines, logger: pino({ redact }, { write: (line) => lines.push(line) }) };
}

const httpError = (more = {}) =>
  Object.assign(new Error('401'), { config: { password: SECRET }, ...more });

test.each<[string, (login: Login, context: FlowContext) => unknown, object?]>([
  ['a copy of a pulse is sent', (login, { send }) => send({ ...login } as never)],
  ['a field of a pulse is sent', (login, { send }) => send(login.password as never)],
  ['a key is an object', () => {}, { key: 'account' }],
  ['an error holds one', () => Promise.reject(httpError())],
  ['an error that is too large holds one', () => Promise.reject(httpError({ a: 'x'.repeat(1e6) }))],
  ['a frozen error holds one', () => Promise.reject(Object.freeze(httpError()))],
  ['a plain object is thrown', () => Promise.reject({ password: SECRET })],
])(
  'no line holds a secret, that of a waiting flow neither, when %s',
  async (_, fail, options = {}) => {
    const { lines, logger } = redactingLogger();
    const outer = flowOf(Ping, () => conduit.sendAndWait(new Login()));
    const { conduit } = await startBus([flowOf(Login, fail, options), outer], { logger });
    logger.error({ err: await failureOf(conduit.sendAndWait(new Ping())) }, "The app's own line");
    expect(lines).toHaveLength(3);
    expect(lines.join()).not.toContain(SECRET);
  },
);

test('the error of a chain has every cause, and its line has one', async () => {
  const { lines, logger } = redactingLogger();
  const { conduit } = await startBus(
    [
      flowOf(Login, () => conduit.sendAll(range(500).map((n) => new Ping(n)))),
      flowOf(Ping, () => Promise.reject(httpError())),
    ],
    { logger },
  );
  const err: DeliveryFailedError = await failureOf(conduit.sendAndWait(new Login()));
  logger.error({ err });
  expect(err.errors).toHaveLength(500);
  expect(lines.at(-1)!.length).toBeLessThan(10_000);
});

test.each([
  ['message', () => new Error('x'.repeat(1e6))],
  ['errors', () => new AggregateError(range(5000).map(() => new Error('x')))],
  ['rows', () => httpError({ rows: range(1e5).map((n) => ({ n })) })],
  ['buffer', () => httpError({ body: Buffer.alloc(1e6) })],
  ['causes', () => range(3000).reduce((cause) => new Error('x', { cause }), new Error())],
])('a line has a limit, and the dead letter keeps the whole error: %s', async (_, make) => {
  const { lines, logger } = redactingLogger();
  const error = make();
  const { conduit, nexus, letters } = await startBus([flowOf(Ping, () => Promise.reject(error))], {
    logger,
  });
  await conduit.send(new Ping());
  await nexus.idle();
  expect(lines[0]!.length).toBeLessThan(100_000);
  expect(JSON.parse(lines[0]!)).toMatchObject({ reason: 'failed', err: { type: error.name } });
  expect(letters[0]!.error).toBe(error);
});

test('a large error does not cost a line its other fields', async () => {
  const onUnrouted = () => Promise.reject(httpError({ rows: range(1e4) }));
  const { conduit, lines } = await startBus([], { onUnrouted });
  await conduit.send(new Ping());
  await settle();
  expect(lines.at(-1)).toMatchObject({ hook: 'onUnrouted' });
});
