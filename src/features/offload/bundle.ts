import { fileURLToPath } from 'node:url';
import { aFunction, arrayOf, checkOptions, checkValue, rule, type Rules } from '../../core/options';
import { deferred } from '../../core/promises';
import { Flow, type FlowClass } from '../../pulse/flow';
import { aPulseType, isOrExtends, type PulseType } from '../../pulse/pulse';

/** What the threads of a bundled app need, and cannot load by path. */
export interface BundleOptions {
  /** The `setup` export of the `workers.setup` module. It takes that option's place. */
  setup?: object;
  /** The worker flows that have no `@flow({ worker })` of their own. */
  flows?: readonly FlowClass[];
  /** The pulse classes that go to a thread, but that no worker flow's `Flow.of` names. */
  pulses?: readonly PulseType[];
}

/** @internal */
export interface Bundle extends BundleOptions {
  readonly path: string;
}

/** @internal Ends an error that a bundler may have caused. */
export const BUNDLE_ADVICE = `If the app is bundled, start it like this in its entry file:
  import { startBundle } from 'pulsebus';
  import { setup } from './thread-setup.js'; // if you have a workers.setup module
  startBundle(bootstrap, { setup }); // in place of bootstrap()`;

const rules: Rules<BundleOptions> = {
  setup: rule(
    'the setup export itself, not a path',
    (value) => Object(value) === value && !(value instanceof URL),
  ),
  flows: arrayOf(rule('a class that extends Flow', (type) => isOrExtends(type, Flow))),
  pulses: arrayOf(aPulseType),
};

let bundle: Bundle | undefined;
let isLoadingForFlows = false;
const declared = deferred<Bundle>();

/**
 * Starts a bundled app that has worker flows. Their threads load the file that calls this, and there
 * it does not call `start`. Gives what `start` gives.
 *
 * @example
 * startBundle(bootstrap, { setup }); // in place of bootstrap()
 */
export function startBundle<Result>(
  start: () => Result,
  options?: BundleOptions,
): Result | undefined {
  checkValue('startBundle', 'start', start, aFunction);
  checkOptions('startBundle', options, rules);
  declared.resolve((bundle = { ...options, path: fileThatCalled(startBundle) }));
  return isLoadingForFlows ? undefined : start();
}

/** @internal What `startBundle` was given on this thread, if it was called. */
export function currentBundle(): Bundle | undefined {
  return bundle;
}

/** @internal Loads a bundle on a worker flow's thread. A bundle with a top-level await may call `startBundle` after it has loaded. */
export async function loadBundle(load: () => Promise<unknown>): Promise<Bundle> {
  isLoadingForFlows = true;
  await load();
  return declared.promise;
}

/** Bundlers rewrite `__filename` and `import.meta.url`, but a stack frame names the file that really runs. */
function fileThatCalled(callee: (...args: never[]) => unknown): string {
  // eslint-disable-next-line @typescript-eslint/unbound-method -- it is only put back
  const { prepareStackTrace, stackTraceLimit } = Error;
  const holder: { stack?: NodeJS.CallSite[] } = {};
  try {
    Object.assign(Error, {
      prepareStackTrace: (_: unknown, frames: unknown) => frames,
      stackTraceLimit: 1,
    });
    Error.captureStackTrace(holder, callee);
    // Code that a development build runs through `eval` has no file.
    const file = holder.stack?.[0]?.getFileName() ?? process.argv[1]!;
    return file.startsWith('file:') ? fileURLToPath(file) : file;
  } finally {
    Object.assign(Error, { prepareStackTrace, stackTraceLimit });
  }
}
