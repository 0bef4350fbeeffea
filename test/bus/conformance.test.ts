import { behavesAsAnyFlow } from '../conformance/any-flow';
import { behavesAsMemoryFlow } from '../conformance/memory-flow';

describe('an inline flow', () => {
  behavesAsAnyFlow({});
  behavesAsMemoryFlow({});
});
