import { cancelsInTransactions } from '../../conformance/managing';
import { clients } from '../../durable/stores/postgres/clients';
import { usePostgres } from '../../durable/stores/postgres/support';

const postgres = usePostgres();

cancelsInTransactions({
  bus: postgres.bus,
  async transact(work) {
    const client = await clients['pg']!(postgres.server().url);
    await client.transaction(work).finally(() => client.close());
  },
});
