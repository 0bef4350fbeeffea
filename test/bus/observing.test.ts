import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { AuditFlow, toMermaid, type Graph } from 'pulsebus';
import { Scripted, Task } from '../conformance/scripted';
import { flowOf, makeBus, Ping, Pong, startBus } from '../support/bus';

function arrows({ nodes, edges }: Graph) {
  const nameOf = (id: string) =>
    nodes
      .filter((node) => node.id === id)
      .map(({ kind, label }) => `${kind} ${label}`)
      .join();
  return edges.map(({ from, to }) => `${nameOf(from)} > ${nameOf(to)}`);
}

test('the graph shows what is declared before start, and the sends seen after', async () => {
  const { conduit, nexus } = makeBus([
    AuditFlow,
    flowOf(Ping, (_, { send }) => send(new Pong()), { name: 'echo' }),
  ]);
  expect(arrows(nexus.graph())).toEqual(['pulse Ping > inline echo']);
  await nexus.start();
  await conduit.sendAndWait(new Ping());
  expect(arrows(nexus.graph())).toEqual([
    'pulse Ping > inline AuditFlow',
    'pulse Ping > inline echo',
    'pulse Pong > inline AuditFlow',
    'inline echo > pulse Pong',
  ]);
  expect(toMermaid(nexus.graph())).toContain('AuditFlow');
});

test('the graph marks worker and durable flows', () => {
  const { nexus } = makeBus([
    [Scripted, { worker: 'scripted.js' }],
    flowOf(Task, () => {}, { name: 'kept', durable: true }),
  ]);
  expect(arrows(nexus.graph())).toEqual([
    'pulse Task > worker Scripted',
    'pulse Task > durable kept',
    'pulse Double > worker Scripted',
  ]);
});

test('a flow called __proto__ has stats like any other', async () => {
  const { nexus } = await startBus([flowOf(Ping, () => {}, { name: '__proto__' })]);
  expect(Object.keys(nexus.stats().flows)).toEqual(['__proto__']);
});

test('diagnostics channels tell of each send, attempt, retry and dead letter', async () => {
  const names = ['send', 'handle', 'retry', 'dead-letter'].map((name) => `pulsebus:${name}`);
  const events: unknown[] = [];
  const listen = (event: unknown, name: string | symbol) => void events.push([name, event]);
  const error = new Error('down');
  const { conduit, nexus } = await startBus([
    flowOf(Ping, ({ n }) => n || Promise.reject(error), {
      name: 'a',
      retry: { attempts: 2, delayMs: 0 },
    }),
  ]);
  for (const name of names) subscribe(name, listen);
  const [bad, good] = [new Ping(0), new Ping(1)];
  conduit.trySend(bad, { priority: 3 });
  conduit.trySend(good, { correlationId: 'c' });
  await nexus.idle();
  for (const name of names) unsubscribe(name, listen);
  expect(events).toMatchObject([
    ['pulsebus:send', { pulse: bad, correlationId: bad.pulseId, priority: 3 }],
    ['pulsebus:send', { pulse: good, correlationId: 'c' }],
    ['pulsebus:handle', { pulse: bad, flow: 'a', attempt: 1, failed: true, error }],
    ['pulsebus:retry', { pulse: bad, flow: 'a', attempt: 1, error, delayMs: 0 }],
    ['pulsebus:handle', { attempt: 2, failed: true }],
    ['pulsebus:dead-letter', { pulse: bad, flow: 'a', reason: 'failed', attempts: 2 }],
    ['pulsebus:handle', { pulse: good, failed: false, durationMs: expect.any(Number) }],
  ]);
});
