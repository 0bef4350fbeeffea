import { range } from '../../../support/async';
import { post, useLedger } from './ledger';
import { usePostgres } from './support';

const postgres = usePostgres();
const ledger = useLedger(postgres);

test('100 consumers that are killed in mid-attempt leave each effect once, in key order', async () => {
  const [accounts, count] = [20, 100];
  const { conduit, nexus } = await ledger.start({ consume: false });
  const options = { redeliverAfterMs: 500, maxRedeliveries: 1000 };
  let lives = 0;
  const killInTurn = async () => {
    while (lives < 100) {
      // Together they make fewer attempts than there are entries, so each lives to be killed.
      const { signal } = await ledger.spawn(options, 'consume', 1 + (lives++ % 30)).ended;
      expect(signal).toBe('SIGKILL');
    }
  };
  await Promise.all([
    post(conduit, postgres.server().url, accounts, range(count), 2),
    ...range(3).map(killInTurn),
  ]);
  expect((await postgres.rows('SELECT FROM journal')).length).toBeGreaterThan(500);

  await ledger.start(options);
  await nexus.idle();
  await ledger.expectJournal(accounts, count);
  expect(await nexus.deadLetters.list()).toEqual([]);
}, 600_000);
