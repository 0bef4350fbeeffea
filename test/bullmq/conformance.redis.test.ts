import { behavesAsAnyFlow } from '../conformance/any-flow';
import { scriptedModule } from '../conformance/stage';
import { useRedis } from './support';

const redis = useRedis();

describe('a durable flow', () => {
  behavesAsAnyFlow({ flow: { durable: true }, bus: redis.bus });
});

describe('a durable worker flow', () => {
  behavesAsAnyFlow({
    flow: { durable: true, worker: scriptedModule },
    bus: () => ({ ...redis.bus(), workers: { maxThreads: 2 } }),
  });
});
