import { bullmqTransport } from 'pulsebus/bullmq';
import { postgresTransport } from 'pulsebus/postgres';
import { failureOf, flowOf, makeBus, Ping } from '../support/bus';
import { scriptedModule } from './stage';

// Each refusal comes before a connection is made, so no server is needed.
const redis = () => ({ transport: bullmqTransport({ connection: { host: '127.0.0.1' } }) });
const postgres = () => ({ transport: postgresTransport({ connection: { host: '127.0.0.1' } }) });
const durable = { durable: true, name: 'subject' };

test.each([
  [{ ...durable, key: 'n' }, redis, /"key".*PostgreSQL/],
  [{ ...durable, transactional: true }, redis, /"transactional".*PostgreSQL/],
  [{ ...durable, transactional: true, worker: scriptedModule }, postgres, /cannot cross/],
  [{ ...durable, subscribe: true, key: () => 1 }, postgres, /give a field's name/],
  [{ transactional: true }, postgres, /"transactional" is for a durable flow/],
  [{ subscribe: true }, redis, /"subscribe" is for a durable flow/],
  [{}, () => ({ publishes: [Ping] }), /"publishes", but no "transport"/],
])('what cannot work is refused with the reason (%#)', async (options, bus, reason) => {
  const start = async () =>
    makeBus([flowOf(Ping, () => {}, options as never)], bus()).nexus.start();
  expect(await failureOf(start())).toMatchObject({
    code: 'INVALID_OPTION',
    message: expect.stringMatching(reason),
  });
});

test('Redis refuses a send in a transaction, and names deferSends', async () => {
  const { conduit } = makeBus([], redis());
  await expect(conduit.send(new Ping(), { transaction: {} })).rejects.toThrow('deferSends');
});
