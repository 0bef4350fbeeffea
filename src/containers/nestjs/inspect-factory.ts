import { Deadline } from '../../core/deadline';
import { noop } from '../../core/promises';
import type { LevelledLog } from '../../core/log/safe-log';
import type { Provided } from './providers';

const TIMEOUT_MS = 1000;

/** Accepts any read or call. It throws when made a string or a number, so it cannot end up in a URL. */
const dummy: unknown = new Proxy(noop, {
  get: (_target, key) => (key === 'then' ? undefined : dummy),
  set: () => true,
  apply: () => dummy,
});

/** Gives `providers`, with a `sample` on each scoped factory whose token does not say what it makes. */
export async function inspectFactories(
  providers: Provided[],
  isOpaque: (provider: Provided) => boolean,
  log: LevelledLog,
): Promise<Provided[]> {
  const opaque = providers.filter((one) => one.isScoped && one.useFactory && isOpaque(one));
  if (opaque.length === 0) return providers;
  log.info(
    { providers: opaque.map(({ label }) => label) },
    'Calling these scoped factories once with dummy arguments, to see whether they make flows. To turn this off, set inspectFactories: false',
  );
  const samples = await Promise.all(opaque.map(sampleOf));
  const unknown = opaque.filter((_, index) => samples[index] === undefined);
  if (unknown.length > 0) {
    log.warn(
      { providers: unknown.map(({ label }) => label) },
      'Cannot tell whether these scoped factories make flows, so they get no pulses. Give one that does its flow class as its token. If none does, set inspectFactories: false',
    );
  }
  return providers.map((provider) => ({ ...provider, sample: samples[opaque.indexOf(provider)] }));
}

/**
 * What a scoped factory makes, or `undefined` if that cannot be told. It is given dummies, since
 * with its real dependencies it might open a transaction for a request that does not exist.
 */
async function sampleOf({ useFactory, inject }: Provided): Promise<unknown> {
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
