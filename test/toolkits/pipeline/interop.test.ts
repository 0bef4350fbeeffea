import { gate, range, stateOf } from '../../support/async';
import { flowOf, makeBus, Ping } from '../../support/bus';
import { createPool, tasks } from '../workers/support';
import { numbers, stage } from './support';

test('a pool queue is a step', async () => {
  const pool = createPool({ maxThreads: 2 });
  const double = pool.queue<number, number>(tasks, 'double');
  const chain = numbers.map((number) => double.add(number), { concurrency: 4 });
  const outputs: number[] = await chain.collect(range(100));
  expect(outputs).toEqual(range(100).map((number) => number * 2));

  const failing = pool.queue<string, never>(tasks, 'throwError');
  await expect(numbers.map(() => failing.add('boom')).run([7])).rejects.toMatchObject({
    code: 'STAGE_FAILED',
    item: 7,
    cause: { message: 'boom' },
  });
});

test('conduit.send is a sink, and a full flow slows the pipeline', async () => {
  const slow = gate();
  const seen: number[] = [];
  const handle = ({ n }: Ping) => (seen.push(n), slow.opened);
  const { conduit, nexus } = makeBus([flowOf(Ping, handle, { capacity: 2 })]);
  await nexus.start();
  const done = numbers
    .map((number) => new Ping(number))
    .forEach((ping, { signal }) => conduit.send(ping, { signal }), { name: 'send' })
    .run(range(100));
  expect(await stateOf(done)).toBe('pending');
  slow.open();
  expect(stage(await done, 'send').done).toBe(100);
  await nexus.idle();
  expect(seen).toEqual(range(100));
});
