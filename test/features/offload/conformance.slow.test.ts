import { behavesAsAnyFlow } from '../../conformance/any-flow';
import { behavesAsMemoryFlow } from '../../conformance/memory-flow';
import { scriptedModule, type Placement } from '../../conformance/stage';

describe.each([1, 2])('a worker flow, with maxThreads %i,', (maxThreads) => {
  const placement: Placement = {
    flow: { worker: scriptedModule },
    bus: () => ({ workers: { maxThreads } }),
  };
  behavesAsAnyFlow(placement);
  behavesAsMemoryFlow(placement);
});
