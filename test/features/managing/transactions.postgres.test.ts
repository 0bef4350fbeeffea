import { cancelsInTransactions } from '../../conformance/managing';
import { usePostgres } from '../../durable/stores/postgres/support';

const postgres = usePostgres();

cancelsInTransactions({
  bus: postgres.bus,
  async transact(work) {
    const client = await postgres.pool().connect();
    try {
      await client.query('BEGIN');
      await work(client);
      await client.query('COMMIT');
    } catch (error) {
      await client.query('ROLLBACK');
      throw error;
    } finally {
      client.release();
    }
  },
});
