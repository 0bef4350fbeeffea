import { Leases } from '../../../src/durable/engine/leases';
import { Requests } from '../../../src/durable/engine/requests';
import { Settler } from '../../../src/durable/engine/settler';
import { Database } from '../../../src/durable/stores/memory/database';
import { range } from '../../support/async';
import { simulateJobs } from './jobs';
import { plant } from './plant';

afterEach(() => jest.restoreAllMocks());

test('forty storms break no rule, and between them have every kind of fault', async () => {
  const kinds = new Set<string>();
  for (const seed of range(40)) {
    const { violations, struck } = await simulateJobs(100 + seed);
    expect({ seed: 100 + seed, violations }).toEqual({ seed: 100 + seed, violations: [] });
    for (const kind of struck.keys()) kinds.add(kind);
  }
  expect(kinds.size).toBe(11);
}, 300_000);

test('a seed plays the same way each time', async () => {
  expect(await simulateJobs(7)).toEqual(await simulateJobs(7));
});

test.each<[string, RegExp, () => void]>([
  [
    'an outcome that is never written',
    /^Stalled/,
    () => plant(Settler.prototype, 'add', (add, ending) => Math.random() < 0.01 || add(ending)),
  ],
  [
    'a call with no deadline',
    /^Stalled/,
    () => plant(Requests.prototype, 'background', (call, work) => call(work, 2 ** 30)),
  ],
  [
    'a claim that begins after a freeze',
    /^Out of order/,
    () => plant(Leases.prototype, 'isSure', () => true),
  ],
  [
    'a send that is stored again when its answer is lost',
    /^(Committed 2|Dead 2|Out of order)/,
    () =>
      plant(Database.prototype, 'add', (add, pulse, ...rest) =>
        add({ ...pulse, duplicateId: undefined }, ...rest),
      ),
  ],
  [
    'a retry that is taken for a success',
    /^Lost/,
    () =>
      plant(Settler.prototype, 'add', (add, ending) =>
        add(ending.next.state === 'retrying' ? { ...ending, next: { state: 'handled' } } : ending),
      ),
  ],
])(
  'the simulation finds %s',
  async (_, symptom, plantFault) => {
    let found: string | undefined;
    for (let seed = 1; seed <= 40 && !found; seed++) {
      plantFault();
      found = (await simulateJobs(seed)).violations.find((one) => symptom.test(one));
      jest.restoreAllMocks();
    }
    expect(found).toBeDefined();
  },
  300_000,
);
