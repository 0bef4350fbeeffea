import { Flow, type FlowClass } from '../../pulse/flow';
import { declaredOptionsOf } from '../../pulse/flow-options';

/** What the Nest container holds for a worker flow, which only the threads build. */
export class BuiltInThreads {}

/**
 * Makes a worker flow's class read as `{ provide, useFactory }`, so that it can be listed in
 * `providers` without Nest building it. Nest offers no hook between its scan and its first build.
 */
export function letWorkerFlowsProvideThemselves(): void {
  const forWorkers = (valueOf: (type: FlowClass) => unknown): PropertyDescriptor => ({
    configurable: true,
    get(this: FlowClass): unknown {
      return declaredOptionsOf(this).worker ? valueOf(this) : undefined;
    },
  });
  Object.defineProperties(Flow, {
    provide: forWorkers((type) => type),
    useFactory: forWorkers(() => () => new BuiltInThreads()),
  });
}
