// 50 message types with 3 async handlers each. One producer awaits each of 200,000 sends, over 4 of
// the types. The clock stops when the last handler ends.
import { AsyncLocalStorage } from 'node:async_hooks';
import { callsInContexts, directCalls, peers, pulsebusWith } from '../bus/peers.js';
import { messageTypes, range, rateOf, Tally } from '../bus/workload.js';
import { RELEASED, toReleased } from '../package-under-test.js';

const MESSAGES = 200_000;
const HANDLERS = 3;

async function measure(connect) {
  const tally = new Tally();
  const types = messageTypes(50);
  const makeHandler = () => async (message) => {
    await null;
    tally.add(message.n);
  };
  const send = await connect(types.map((type) => [type, range(HANDLERS).map(makeHandler)]));
  return rateOf(MESSAGES, async (count) => {
    const handled = tally.expect(count, HANDLERS);
    for (let n = 0; n < count; n++) await send(new types[(n % 4) * 12](n));
    await handled;
  });
}

const withStorage = (connect) => new AsyncLocalStorage().run({ requestId: 1 }, measure, connect);
const measuredBy = (how, contenders) =>
  Object.fromEntries(
    Object.entries(contenders).map(([name, connect]) => [name, () => how(connect)]),
  );
const toBestPeer = (name) => (medians) =>
  medians[name] / Math.max(...Object.keys(peers).map((peer) => medians[peer]));

const LEAN = 'pulsebus, asyncContext: false';
const NO_BUS = 'called directly, each in its own context';
const all = {
  'handlers called directly': directCalls,
  pulsebus: pulsebusWith({}),
  [RELEASED]: pulsebusWith({}),
  ...peers,
};
const unit = 'thousand messages a second';

export const cases = [
  {
    title: 'plain app',
    unit,
    contenders: measuredBy(measure, { [LEAN]: pulsebusWith({ asyncContext: false }), ...all }),
    targets: [
      { name: 'asyncContext: false, to the best peer', value: toBestPeer(LEAN), atLeast: 1 },
      {
        name: 'default, to @nestjs/cqrs',
        value: (medians) => medians.pulsebus / medians['@nestjs/cqrs'],
        atLeast: 5,
      },
      { name: 'default, to the best peer', value: toBestPeer('pulsebus') },
      toReleased({ atLeast: 0.97 }),
    ],
  },
  {
    title: 'app that uses AsyncLocalStorage',
    unit,
    contenders: measuredBy(withStorage, { ...all, [NO_BUS]: callsInContexts }),
    targets: [
      { name: 'default, to the best peer', value: toBestPeer('pulsebus') },
      { name: 'those contexts with no bus, to the best peer', value: toBestPeer(NO_BUS) },
      toReleased({ atLeast: 0.97 }),
    ],
  },
];
