import { Pool } from 'pg';
import { flowOf, Ping, startBus } from '../../../support/bus';
import { until, usePostgres } from './support';

const postgres = usePostgres();

test.each([[[]], [['processID', 'secretKey']]])(
  'works, and warns once of what the client of pg lacks: %j',
  async (missing: string[]) => {
    const connection = new Pool({ connectionString: postgres.server().url });
    connection.on('connect', (client) => missing.map((one) => Reflect.deleteProperty(client, one)));
    const got: number[] = [];
    const flow = flowOf(Ping, ({ n }) => got.push(n), { name: 'subject', durable: true });
    const { conduit, nexus, lines } = await startBus([flow], postgres.bus({ connection }));
    await conduit.send(new Ping(1));
    await until(() => got.length === 1);
    await nexus.stop();
    await connection.end();
    expect(lines.filter((line) => line.missing)).toMatchObject(missing[0] ? [{ missing }] : []);
  },
);
