import { aFunction, anObject, checkOptions, checkValue, invalidOption } from '../../core/options';
import {
  batchRules,
  DEFAULT_CAPACITY,
  stepRules,
  type BatchOptions,
  type StepContext,
  type StepOptions,
} from './options';

/** A pipeline as plain data, checked and with its defaults filled in. */
export interface Plan {
  readonly name?: string;
  readonly steps: readonly Step[];
}

export type Step = WorkStep | BatchStep | JunctionStep;

export type Work<Item = unknown, Result = unknown> = (item: Item, context: StepContext) => Result;

export interface BaseStep {
  readonly name: string;
  readonly capacity: number;
  readonly concurrency?: number;
}

export interface WorkStep extends BaseStep, Pick<StepOptions<unknown>, 'retry' | 'onError'> {
  readonly kind: 'map' | 'filter' | 'flatMap' | 'forEach';
  readonly work: Work;
  readonly concurrency: number;
  readonly ordered: boolean;
  /** An explicit `false` is kept, since it also stops disposal on behalf of later steps. */
  readonly dispose: boolean | undefined;
}

export interface BatchStep extends BaseStep, Pick<BatchOptions, 'size' | 'maxWaitMs' | 'onDemand'> {
  readonly kind: 'batch';
}

export interface JunctionStep extends BaseStep {
  readonly kind: 'fork' | 'broadcast' | 'balance';
  readonly branches: readonly BranchPlan[];
}

export interface BranchPlan extends Plan {
  /** In a fork, on every branch but the last. */
  readonly when?: Work;
}

export function workStep<Item>(
  kind: WorkStep['kind'],
  work: Work<Item>,
  options: StepOptions<Item> = {},
): WorkStep {
  checkValue(kind, 'work', work, aFunction);
  checkOptions<StepOptions<Item>>(kind, options, stepRules);
  const { concurrency = 1, ordered = true, dispose, retry } = options;
  return {
    kind,
    name: options.name ?? (work.name || kind),
    capacity: options.capacity ?? Math.max(DEFAULT_CAPACITY, Math.min(2 * concurrency, 1024)),
    work: work as Work,
    concurrency,
    // A sink has no results to keep in order, so a slow item does not have to delay the others.
    ordered: ordered && kind !== 'forEach',
    dispose,
    retry: retry && { ...retry },
    onError: options.onError as WorkStep['onError'],
  };
}

export function batchStep(options: BatchOptions): BatchStep {
  checkValue('batch', 'options', options, {
    ...anObject,
    takes: 'an object such as { size: 100 }',
  });
  checkOptions('batch', options, batchRules);
  const { size, maxWaitMs, onDemand, name = 'batch', capacity = size } = options;
  if (onDemand && maxWaitMs !== undefined) {
    throw invalidOption('batch', 'an "onDemand" batch has no timer, so it takes no "maxWaitMs".');
  }
  return { kind: 'batch', name, capacity: Math.max(capacity, size), size, maxWaitMs, onDemand };
}

/** Every step, in the order written. */
export function allSteps(steps: readonly Step[]): Step[] {
  return steps.flatMap((step) =>
    'branches' in step ? [step, ...step.branches.flatMap(({ steps }) => allSteps(steps))] : step,
  );
}

/** The same steps, with a number after each name that came before. */
export function withUniqueNames(steps: readonly Step[], taken = new Set<string>()): Step[] {
  return steps.map((step) => {
    let name = step.name;
    for (let number = 2; taken.has(name); number++) name = `${step.name} ${number}`;
    taken.add(name);
    if (!('branches' in step)) return { ...step, name };
    const branches = step.branches.map((branch) => ({
      ...branch,
      steps: withUniqueNames(branch.steps, taken),
    }));
    return { ...step, name, branches };
  });
}
