import { noteOnCopies } from '../../core/loading/copies';
import { PulseBusError } from '../../core/errors';
import { Flow, namedTypesOf, type FlowClass } from '../../pulse/flow';
import { workerClassesOfThread } from '../../pulse/flow-options';
import { isOrExtends } from '../../pulse/pulse';
import { loadModule } from '../../toolkits/workers/loading/load-module';
import { exportsOf } from '../../toolkits/workers/loading/module-path';
import { BUNDLE_ADVICE, currentBundle, loadBundle } from './bundle';
import type { WorkerFlowSpec } from './protocol';
import type { PulseClasses } from './pulse-classes';

/** Loads a flow's class on this thread, and adds the pulse classes that come with it to `classes`. */
export async function loadFlowClass(
  spec: WorkerFlowSpec,
  classes: PulseClasses,
): Promise<FlowClass> {
  const type = await (spec.inBundle ? fromBundle : fromModule)(spec, classes);
  classes.addNamed(namedTypesOf(type));
  return type;
}

/** The `setup` of this thread, if it has one, and where it is from. */
export async function loadSetup(
  { path, setupPath }: WorkerFlowSpec,
  classes: PulseClasses,
): Promise<{ setup: unknown; path: string } | undefined> {
  if (setupPath === undefined) {
    const setup = currentBundle()?.setup;
    return setup && { setup, path };
  }
  const module = await loadModule(setupPath);
  classes.addExportsOf(module);
  return { setup: exportsOf(module).get('setup'), path: setupPath };
}

async function fromModule(spec: WorkerFlowSpec, classes: PulseClasses): Promise<FlowClass> {
  const { name, className, path } = spec;
  const module = await loadModule(path);
  const exported = exportsOf(module);
  const type = [exported.get(className), ...exported.values()].find(
    (value) => typeof value === 'function' && value.name === className,
  );
  classes.addExportsOf(module);
  if (isOrExtends(type, Flow)) return type as FlowClass;
  const problem = type
    ? `its ${className} does not extend the Flow of this copy of pulsebus.${noteOnCopies()}`
    : `it does not export the class ${className}. Export the class from there, or set "worker" to the module that does. ${BUNDLE_ADVICE}`;
  throw new PulseBusError('INVALID_FLOW', `The worker flow ${name} names ${path}, but ${problem}`);
}

async function fromBundle(spec: WorkerFlowSpec, classes: PulseClasses): Promise<FlowClass> {
  const { name, className, path, inBundle } = spec;
  const { flows = [], pulses = [] } = await loadBundle(() => loadModule(path));
  classes.addNamed(pulses);
  const [type, namesake] = [...workerClassesOfThread].filter((one) => one.name === className);
  const found = flows[inBundle!.listedAt] ?? (namesake ? undefined : type);
  if (found) return found;
  throw new PulseBusError(
    'INVALID_FLOW',
    `A thread cannot find the worker flow ${name} in ${path}. List its class there: startBundle(bootstrap, { flows: [${name}] }).`,
  );
}
