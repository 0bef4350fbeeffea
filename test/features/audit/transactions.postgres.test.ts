import { usePostgres } from '../../durable/stores/postgres/support';
import { flowOf, Ping } from '../../support/bus';
import { linesOf, startAudited } from './support';

const postgres = usePostgres();

test('the trail has what commits, as it was sent, and the dead letter that follows', async () => {
  const fail = () => Promise.reject(new Error('no funds'));
  const flows = [flowOf(Ping, fail, { name: 'charge', durable: true })];
  const { conduit, nexus, file } = await startAudited({ outcomes: true }, flows, postgres.bus());
  const transaction = await postgres.pool().connect();
  for (const [n, end] of ['ROLLBACK', 'COMMIT'].entries()) {
    const ping = new Ping(n);
    await transaction.query('BEGIN');
    await conduit.send(ping, { transaction });
    Object.assign(ping, { n: -1 });
    await transaction.query(end);
  }
  transaction.release();
  await nexus.idle();
  await nexus.stop();
  // The flow may fail before the sender has heard of the commit.
  const lines = linesOf(file).sort((a, b) => b.msg.localeCompare(a.msg));
  expect(lines).toMatchObject([
    { msg: 'Pulse', payload: { n: 1 } },
    { msg: 'Dead letter', flow: 'charge', error: { message: 'no funds' } },
  ]);
});
