import { Deadline } from '../core/deadline';
import { noop } from '../core/promises';
import type { Provided } from './providers';

const TIMEOUT_MS = 1000;

/** Takes any read or call, and does nothing. It makes no text or number, so it can address nothing. */
const dummy: unknown = new Proxy(noop, {
  get: (_target, key) => (key === 'then' ? undefined : dummy),
  set: () => true,
  apply: () => dummy,
});

/**
 * What a scoped factory makes, or `undefined` if that cannot be told. It is given dummies, since
 * with its real dependencies it might open a transaction for a request that does not exist.
 */
export async function sampleOf({ useFactory, inject }: Provided): Promise<unknown> {
  const deadline = new Deadline().limit({ timeoutMs: TIMEOUT_MS });
  try {
    const made = useFactory!(...inject.map(() => dummy));
    const sample = (await deadline.meets(made)) ? await made : undefined;
    return sample === dummy ? undefined : sample;
  } catch {
    return undefined;
  } finally {
    deadline.release();
  }
}
