import { setImmediate } from 'node:timers/promises';
import { BatchFlow, Flow, flow, type Conduit, type FlowContext } from 'pulsebus';
import { RecordingConduit, runFlow } from 'pulsebus/testing';
import { failureOf, Ping, Pong, startBus } from '../support/bus';

class Relay extends Flow.of(Ping) {
  constructor(private readonly conduit: Conduit = new RecordingConduit()) {
    super();
  }

  async handle({ n }: Ping, { send }: FlowContext) {
    if (n < 0) throw new RangeError('negative');
    await send(new Pong(n));
    await setImmediate();
    await this.conduit.send(new Pong(n + 1));
    return n * 2;
  }
}

@flow({ name: 'mirror' })
class Mirror extends Flow.of(Ping) {
  handle(_: Ping, context: FlowContext) {
    context.logger.debug({ extra: 1 }, 'seen');
    return context;
  }
}

class Sum extends BatchFlow.of(Ping) {
  handleBatch(pings: Ping[]) {
    return pings.reduce((sum, { n }) => sum + n, 0);
  }
}

it('gives the result, and what was sent by context or by an injected RecordingConduit', async () => {
  const conduit = new RecordingConduit();
  const relay = new Relay(conduit);
  const [first, second] = await Promise.all([
    runFlow(relay, new Ping(1)),
    runFlow(relay, new Ping(10)),
  ]);
  expect(first.result satisfies number).toBe(2);
  expect(first.sent).toEqual([new Pong(1), new Pong(2)]);
  expect(second.sent).toEqual([new Pong(10), new Pong(11)]);
  expect(conduit.sent).toEqual([new Pong(2), new Pong(11)]);
});

it('gives the context, and writes the line, that a bus would', async () => {
  const ping = new Ping();
  const contexts: unknown[] = [];
  const { conduit, lines } = await startBus([Mirror], {
    middleware: [(_, context, next) => contexts.push(context) && next()],
  });
  await conduit.sendAndWait(ping);
  const { attempt, correlationId, causationId } = contexts[0] as FlowContext;

  const { result, logs } = await runFlow(new Mirror(), ping);
  expect(result).toMatchObject({ attempt, correlationId, causationId });
  expect(result.signal.aborted).toBe(false);
  expect(logs).toEqual([
    { ...lines[0], time: expect.any(Number), pid: undefined, hostname: undefined },
  ]);
});

it('puts its options in the context', async () => {
  const options = { attempt: 3, correlationId: 'a', causationId: 'b', signal: AbortSignal.abort() };
  const { result } = await runFlow(new Mirror(), new Ping(), options);
  expect(result).toMatchObject(options);
});

it('runs a batch, or a batch of one', async () => {
  expect((await runFlow(new Sum(), [new Ping(1), new Ping(2)])).result satisfies number).toBe(3);
  expect((await runFlow(new Sum(), new Ping(4))).result).toBe(4);
});

it('rejects with what the flow throws', async () => {
  await expect(runFlow(new Relay(), new Ping(-1))).rejects.toThrow(RangeError);
});

it.each([
  ['INVALID_FLOW', /make an instance/, () => runFlow(Relay as never, new Ping() as never)],
  ['INVALID_PULSE', /Relay does not handle Pong/, () => runFlow(new Relay(), new Pong())],
  // @ts-expect-error -- only a BatchFlow takes an array
  ['INVALID_PULSE', /takes a Pulse/, () => runFlow(new Relay(), [new Ping()])],
  ['INVALID_OPTION', /at least one/, () => runFlow(new Sum(), [])],
  ['INVALID_OPTION', /"attempt"/, () => runFlow(new Relay(), new Ping(), { attempt: 0 })],
])('refuses bad input with %s, %s', async (code, message, run) => {
  expect(await failureOf(run())).toMatchObject({ code, message: expect.stringMatching(message) });
});
