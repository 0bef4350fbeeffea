import { BatchFlow, Pulse, Query, type FlowOptions } from 'pulsebus';
import { range, stateOf } from '../../support/async';
import { failureOf, flowOf, makeBus, Ping, startBus } from '../../support/bus';
import { advance, eventsOn } from './support';

class Edit extends Pulse {
  constructor(
    readonly page: string,
    readonly version = 0,
  ) {
    super();
  }
}

async function debounced(options: FlowOptions<Edit> = {}) {
  const seen: string[] = [];
  const save = ({ page, version }: Edit) => seen.push(`${page}${version}@${Date.now()}`);
  const flow = flowOf(Edit, save, { name: 'a', key: 'page', debounce: { ms: 100 }, ...options });
  return { seen, ...(await startBus([flow])) };
}

test('the last pulse of each key is handled once its key is quiet, and the others are counted', async () => {
  const events = eventsOn('pulsebus:superseded');
  const { conduit, nexus, seen, letters } = await debounced();
  const first = new Edit('x', 1);
  const waited = conduit.sendAndWait(first);
  await conduit.send(new Edit('y', 1));
  await advance(60);
  await conduit.send(new Edit('x', 2));
  expect(await stateOf(waited)).toBe('resolved');
  await advance(100);
  expect(seen).toEqual(['y1@100', 'x2@160']);
  expect(events).toEqual([{ pulse: first, flow: 'a' }]);
  expect([nexus.health().flows.a!.superseded, letters.length]).toEqual([1, 0]);
  expect(jest.getTimerCount()).toBe(0);
});

test('maxWaitMs holds even if its timer never gets a turn between two pulses', async () => {
  const { conduit, seen } = await debounced({ debounce: { ms: 100, maxWaitMs: 200 } });
  const clock = jest.spyOn(performance, 'now');
  for (const version of range(6)) {
    clock.mockReturnValue(version * 50);
    await conduit.send(new Edit('x', version));
  }
  clock.mockRestore();
  expect(seen).toEqual(['x4@0']);
});

test('with no key, any pulse takes the place of any other', async () => {
  const { conduit, seen } = await debounced({ key: undefined });
  await conduit.sendAll([new Edit('x'), new Edit('y')]);
  await advance(100);
  expect(seen).toEqual(['y0@100']);
});

test('maxWaitMs bounds the wait under a steady stream', async () => {
  const { conduit, seen } = await debounced({ debounce: { ms: 100, maxWaitMs: 250 } });
  for (const version of range(10)) {
    await conduit.send(new Edit('x', version));
    await advance(60);
  }
  expect(seen).toEqual(['x4@250', 'x9@550']);
});

test('a pulse whose wait is over keeps its place', async () => {
  const { conduit, nexus, seen } = await debounced();
  nexus.pause('a');
  await conduit.send(new Edit('x', 1));
  await advance(100);
  await conduit.send(new Edit('x', 2));
  nexus.resume('a');
  await advance(100);
  expect(seen).toEqual(['x1@100', 'x2@200']);
});

test('a full flow has room for a replacement, and none for a new key', async () => {
  const { conduit } = await debounced({ capacity: 2, concurrency: 8 });
  const fits = ['x', 'y', 'x', 'z', 'y'].map((page) => conduit.trySend(new Edit(page)));
  expect(fits).toEqual([true, true, true, false, true]);
});

test('stop cuts the wait short', async () => {
  const { conduit, nexus, seen } = await debounced({ debounce: { ms: 3_600_000 } });
  await conduit.sendAll([new Edit('x', 1), new Edit('x', 2)]);
  expect(await nexus.stop()).toEqual({ undelivered: [] });
  expect([seen, jest.getTimerCount()]).toEqual([['x2@0'], 0]);
});

test('a query that is superseded has no answer', async () => {
  class Search extends Query<string> {}
  const { conduit } = await startBus([flowOf(Search, () => 'found', { debounce: { ms: 5 } })]);
  const [first, second] = [failureOf(conduit.ask(new Search())), conduit.ask(new Search())];
  await advance(5);
  expect([(await first).code, await second]).toEqual(['NO_ANSWER', 'found']);
});

test('a batch flow is refused', () => {
  class Batches extends BatchFlow.of(Ping) {
    handleBatch() {}
  }
  expect(() => makeBus([[Batches, { debounce: { ms: 5 } }]])).toThrow('takes no "debounce"');
});
