import { MemoryTransactions } from '../../../src/durable/stores/memory/transactions';
import { SagaDriver } from '../../../src/features/sagas/driver';
import { range } from '../../support/async';
import { simulateOrders } from './orders';
import { plant } from './plant';

afterEach(() => jest.restoreAllMocks());

test('thirty storms unbalance no order, and between them have every ending', async () => {
  const seen = new Set<string>();
  for (const seed of range(30).map((n) => 100 + n)) {
    const { violations, endings } = await simulateOrders(seed);
    expect({ seed, violations }).toEqual({ seed, violations: [] });
    for (const ending of endings) seen.add(ending);
  }
  expect([...seen].sort()).toEqual(['', 'charge, refund', 'charge, ship']);
}, 300_000);

test.each<[string, () => void]>([
  [
    'a compensation that does not wait for its commands',
    () => plant(SagaDriver.prototype, 'isAnyPending', async () => false),
  ],
  [
    'a step that commits without its claim',
    () =>
      plant(MemoryTransactions.prototype, 'commit', async (commit, units: object[]) => {
        const written: boolean[] = await commit(units);
        await commit(
          units.flatMap((unit, at) => (written[at] ? [] : { ...unit, settlements: [] })),
        );
        return written;
      }),
  ],
])(
  'the simulation finds %s',
  async (_, plantFault) => {
    let found: string | undefined;
    for (let seed = 1; seed <= 40 && !found; seed++) {
      plantFault();
      found = (await simulateOrders(seed)).violations.find((one) => one.startsWith('Unbalanced'));
      jest.restoreAllMocks();
    }
    expect(found).toBeDefined();
  },
  300_000,
);
