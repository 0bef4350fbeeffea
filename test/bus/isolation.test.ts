import { pino } from 'pino';
import { Flow, Pulse, type PulseType } from 'pulsebus';
import { gate, range, settle, stateOf } from '../support/async';
import { failureOf, flowOf, Ping, Pong, startBus } from '../support/bus';

const throwing = (thrown: unknown) => () => {
  throw thrown;
};

test.each([
  new Error('boom'),
  undefined,
  null,
  'text',
  Object.create(null),
  Object.freeze(new Error('frozen')),
])('a flow that throws %p goes on, and hides no other error', async (thrown) => {
  const other = new Error('other');
  const { conduit, nexus, lines } = await startBus([
    flowOf(Ping, throwing(thrown), { name: 'sync' }),
    flowOf(Ping, () => settle().then(throwing(other)), { name: 'async' }),
    flowOf(Ping, () => {}, { name: 'sound' }),
  ]);
  await conduit.send(new Ping());
  const { code, errors } = await failureOf(conduit.sendAndWait(new Ping()));
  expect([code, errors]).toEqual(['DELIVERY_FAILED', [thrown, other]]);
  expect(nexus.stats().flows).toMatchObject({
    sync: { deadLettered: 2 },
    async: { deadLettered: 2 },
    sound: { handled: 2 },
  });
  expect(lines.filter(({ level }) => level === 50)).toHaveLength(4);
});

test('an error that cannot be logged is still a dead letter', async () => {
  const hostile = Object.defineProperty(new Error('hostile'), 'detail', {
    enumerable: true,
    get: throwing(new Error('getter')),
  });
  const { conduit, nexus, letters, lines } = await startBus([
    flowOf(Ping, throwing(hostile), { retry: { attempts: 2, delayMs: 0 } }),
  ]);
  await conduit.sendAll([new Ping(), new Ping()]);
  await nexus.idle();
  expect(letters).toHaveLength(2);
  expect(lines.map(({ level }) => level)).toEqual([40, 50, 40, 50]);
});

test('an error whose message cannot be read still ends sendAndWait, and frees the slot', async () => {
  const unreadable = Object.defineProperties(new Error(), {
    stack: { get: throwing(new Error('getter')) },
    message: { get: throwing(new Error('getter')) },
  });
  const { conduit, nexus } = await startBus([
    flowOf(Ping, ({ n }) => n || Promise.reject(unreadable)),
  ]);
  const calls = range(2).map((n) => stateOf(conduit.sendAndWait(new Ping(n))));
  expect(await Promise.all(calls)).toEqual(['rejected', 'resolved']);
  await nexus.idle();
});

test('a logger that throws does not stop the bus', async () => {
  const logger = pino({}, { write: throwing(new Error('disk full')) });
  const { conduit, nexus, letters } = await startBus([flowOf(Ping, throwing('failed'))], {
    logger,
  });
  await conduit.sendAll([new Ping(), new Pong(), new Ping()]);
  await nexus.idle();
  expect(letters).toHaveLength(2);
});

test.each([throwing(new Error('hook')), () => Promise.reject(new Error('hook'))])(
  'a hook that fails is logged',
  async (hook) => {
    const { conduit, nexus, lines } = await startBus([flowOf(Ping, throwing('x'))], {
      onDeadLetter: hook,
      onUnrouted: hook,
    });
    await conduit.sendAll([new Pong(), new Ping()]);
    await nexus.idle();
    await settle();
    expect(lines.flatMap(({ hook }) => hook ?? [])).toEqual(['onUnrouted', 'onDeadLetter']);
  },
);

test('a key or retry.when that fails costs that flow that pulse, and nothing else', async () => {
  const { conduit, nexus, letters } = await startBus([
    flowOf(Ping, () => {}, { name: 'throws', key: throwing('no key') }),
    flowOf(Ping, () => {}, { name: 'undefined', key: (() => undefined) as any }),
    flowOf(Ping, throwing('own'), { name: 'when', retry: { attempts: 3, when: throwing('when') } }),
    flowOf(Ping, () => {}, { name: 'sound' }),
  ]);
  await conduit.send(new Ping());
  await nexus.idle();
  expect(letters).toMatchObject([
    { flow: 'throws', reason: 'failed', error: 'no key', attempts: 0 },
    { flow: 'undefined', error: { code: 'INVALID_OPTION' } },
    { flow: 'when', error: 'own', attempts: 1 },
  ]);
  expect(nexus.stats().flows.sound!.handled).toBe(1);
});

test('a hung, full flow holds back only the senders of its own pulses', async () => {
  const seen: number[] = [];
  const { conduit } = await startBus([
    flowOf(Ping, () => gate().opened, { capacity: 1 }),
    flowOf(Ping, ({ n }) => seen.push(n)),
    flowOf(Pong, () => {}),
  ]);
  const sends = range(4).map((n) => conduit.send(new Ping(n)));
  expect(await Promise.all(sends.map(stateOf))).toEqual([
    'resolved',
    'resolved',
    'pending',
    'pending',
  ]);
  expect(seen).toEqual(range(4));
  await conduit.sendAndWait(new Pong());
});

test("a flow never runs on the sender's stack", async () => {
  const handle = jest.fn();
  const { conduit, nexus } = await startBus([flowOf(Ping, handle)]);
  void conduit.send(new Ping());
  conduit.trySend(new Ping());
  expect(handle).not.toHaveBeenCalled();
  await nexus.idle();
  expect(handle).toHaveBeenCalledTimes(2);
});

describe('routing', () => {
  test('a flow that names a class and its base gets the same instance, once', async () => {
    class Loud extends Ping {}
    const seen: Pulse[] = [];
    class Both extends Flow.of(Ping, Loud) {
      handle(pulse: Ping) {
        seen.push(pulse);
      }
    }
    const { conduit } = await startBus([Both]);
    const pulse = Object.freeze(new Loud());
    await conduit.sendAndWait(pulse);
    expect(seen).toHaveLength(1);
    expect(seen[0]).toBe(pulse);
  });

  test('classes of one name stay apart, as pulses and as flows', async () => {
    const [First, Second] = range(2).map(() => class e extends Pulse {});
    const { conduit, nexus } = await startBus([
      flowOf(First!, () => {}),
      flowOf(Second!, () => {}),
    ]);
    await conduit.sendAndWait(new Second!());
    expect(nexus.stats().flows).toMatchObject({
      Handler: { handled: 0 },
      'Handler#2': { handled: 1 },
    });
  });

  test('canHandle is asked once per class, and one that throws is no match', async () => {
    const canHandle = jest.fn((type: PulseType) =>
      type === Ping ? throwing(new Error('picky'))() : true,
    );
    class Picky extends Flow {
      canHandle = canHandle;
      handle() {}
    }
    const { conduit, nexus, lines } = await startBus([Picky, flowOf(Ping, () => {})]);
    await conduit.sendAll([new Ping(), new Pong(), new Ping(), new Pong()]);
    await nexus.idle();
    expect(canHandle.mock.calls).toEqual([[Ping], [Pong]]);
    expect(nexus.stats().flows).toMatchObject({ Picky: { handled: 2 }, Handler: { handled: 2 } });
    expect(lines).toMatchObject([{ flow: 'Picky', pulseType: 'Ping', err: { message: 'picky' } }]);
  });

  test("a pulse-scoped flow's canHandle is called on the prototype", async () => {
    const receivers: unknown[] = [];
    class Scoped extends Flow {
      canHandle(type: PulseType) {
        receivers.push(this);
        return type === Ping;
      }
      handle() {}
    }
    const { conduit, nexus } = await startBus([[Scoped, { scope: 'pulse' }]]);
    await conduit.sendAndWait(new Ping());
    expect(receivers[0]).toBe(Scoped.prototype);
    expect(nexus.stats().flows.Scoped!.handled).toBe(1);
  });

  test('an unrouted pulse is counted, announced, and warned of once per class', async () => {
    const onUnrouted = jest.fn();
    const { conduit, nexus, lines } = await startBus([], { onUnrouted });
    await conduit.sendAll([new Ping(1), new Ping(2)]);
    await conduit.sendAndWait(new Pong(3));
    expect(nexus.stats()).toEqual({ sent: 3, unrouted: 3, flows: {} });
    expect(onUnrouted.mock.calls).toEqual([[new Ping(1)], [new Ping(2)], [new Pong(3)]]);
    expect(lines.map(({ pulseType }) => pulseType)).toEqual(['Ping', 'Pong']);
  });
});

describe('fairness', () => {
  /** True once a timer has run. */
  function timer() {
    const state = { fired: false };
    setTimeout(() => (state.fired = true), 1);
    return state;
  }
  const LIMIT = 200_000;

  test.each([
    ['send', [flowOf(Ping, () => {})]],
    ['send', []],
    ['sendAndWait', [flowOf(Ping, () => {})]],
    ['sendAndWait', []],
    ['sendAndWait', [flowOf(Ping, () => {}, { key: throwing('no key') })]],
  ] as const)('a loop of %s lets timers run (%#)', async (method, flows) => {
    const { conduit } = await startBus([...flows]);
    const state = timer();
    for (let n = 0; n < LIMIT && !state.fired; n++)
      await conduit[method](new Ping()).catch(() => {});
    expect(state.fired).toBe(true);
  });

  test('so does a loop that retries a refused send', async () => {
    const { conduit } = await startBus([
      flowOf(Ping, () => gate().opened, { capacity: 1, whenFull: 'reject' }),
    ]);
    const state = timer();
    for (let n = 0; n < LIMIT && !state.fired; n++) await conduit.send(new Ping()).catch(() => {});
    expect(state.fired).toBe(true);
  });

  test('quick sends and quick flows do not let a slow flow run on unwatched', async () => {
    const { conduit, nexus } = await startBus([
      flowOf(Pong, () => {}),
      flowOf(Ping, () => {
        for (const end = performance.now() + 3; performance.now() < end;);
        mostInATurn = Math.max(mostInATurn, ++inThisTurn);
        setImmediate(() => (inThisTurn = 0));
      }),
    ]);
    let [inThisTurn, mostInATurn] = [0, 0];
    for (const quick of range(30)) {
      for (const n of range(20 + quick)) conduit.trySend(new Pong(n));
      for (const n of range(4)) conduit.trySend(new Ping(n));
      await nexus.idle();
      await settle();
    }
    expect(mostInATurn).toBe(1);
  });

  test('so does an endless chain, and other flows get their turn', async () => {
    const state = timer();
    const { conduit, nexus } = await startBus([
      flowOf(Ping, ({ n }, { send }) => void (n < LIMIT && !state.fired && send(new Ping(n + 1)))),
      flowOf(Pong, () => {}),
    ]);
    await conduit.sendAll([new Ping(), new Pong()]);
    await nexus.idle();
    expect(state.fired).toBe(true);
  });
});
