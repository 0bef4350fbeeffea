import { PulseBusError } from '../../../core/errors';
import type { TaskSource } from '../messages/protocol';
import type { PoolPort } from '../pool-port';
import { loadModule } from './load-module';
import { exportsOf } from './module-path';
import type { RunningTask } from '../running-task';

export type TaskFunction = (request: unknown, task: RunningTask) => unknown;

export async function loadFunction(source: TaskSource, pool: PoolPort): Promise<TaskFunction> {
  const { path, exportName, factory } = source;
  const exported = exportsOf(await loadModule(path));
  const found = exported.get(exportName);
  if (typeof found !== 'function') {
    const names = [...exported.keys()].filter((name) => typeof exported.get(name) === 'function');
    throw new PulseBusError(
      'WORKER_LOAD_FAILED',
      `${path} exports no function "${exportName}". Its functions are: ${names.join(', ') || 'none'}.`,
    );
  }
  if (factory === undefined) return found as TaskFunction;
  return (found as (...args: unknown[]) => Promise<TaskFunction>)(factory.argument, pool);
}
