import { GrowthWarning } from '../../core/growth-warning';
import { anIterable } from '../../core/iterables';
import {
  aFunction,
  aName,
  checkOptions,
  checkValue,
  invalidOption,
  rule,
  secret,
} from '../../core/options';
import type { Graph } from '../graph/graph';
import { execute } from './execute';
import { iterate } from './iterate';
import { feedFor } from './feeds/merged-feed';
import {
  DEFAULT_CAPACITY,
  forkRules,
  runRules,
  startRules,
  type BatchOptions,
  type ForkOptions,
  type RunOptions,
  type StartOptions,
  type StepContext,
  type StepOptions,
} from './options';
import { Output } from './output';
import { startRun, type PipelineRun } from './pipeline-run';
import { batchStep, workStep, type BranchPlan, type Plan, type Step, type Work } from './plan';
import { graphOf } from './plan-graph';
import type { PipelineStats } from './stats';

type Items<T> = Iterable<T> | AsyncIterable<T>;
type Test<T> = (item: T, context: StepContext) => unknown;
type OutputOf<Branch> = Branch extends Pipeline<never, infer Out> ? Out : never;

/** A fork that is still being written. `otherwise` ends it. */
export interface Fork<In, Item, Out> {
  /** Sends the items that pass `test`, and passed no earlier one, down `branch`. */
  when<Match extends Item, Result>(
    test: (item: Item, context: StepContext) => item is Match,
    branch: Pipeline<NoInfer<Match>, Result>,
  ): Fork<In, Exclude<Item, Match>, Out | Result>;
  when<Result>(test: Test<Item>, branch: Pipeline<Item, Result>): Fork<In, Item, Out | Result>;
  /** Passes the other items on as they are. */
  otherwise(): Pipeline<In, Out | Item>;
  /** Sends the other items down `branch`. */
  otherwise<Result>(branch: Pipeline<Item, Result>): Pipeline<In, Out | Result>;
}

/**
 * Begins a pipeline that takes items of type `In`. The name shows in errors and graphs.
 *
 * @example
 * await pipeline<string>('import')
 *   .map(download, { concurrency: 4 })
 *   .batch({ size: 100 })
 *   .forEach(save)
 *   .run(urls);
 */
export function pipeline<In>(name?: string): Pipeline<In, In> {
  if (name !== undefined) checkValue('pipeline', 'name', name, aName);
  return new Pipeline({ name, steps: [] });
}

/**
 * A chain of steps from `In` to `Out`. It never changes, and may run many times, also at once.
 *
 * @example
 * const saving = pipeline<string>().map(download).forEach(save);
 * await Promise.all([saving.run(images), saving.run(videos)]);
 */
export class Pipeline<in In, out Out> {
  readonly #plan: Plan;

  /** @internal */
  constructor(plan: Plan) {
    this.#plan = plan;
  }

  /** Replaces each item with what `work` returns or resolves to. */
  map<Result>(
    work: (item: Out, context: StepContext) => Result,
    options?: StepOptions<Out>,
  ): Pipeline<In, Awaited<Result>> {
    return this.#with(workStep('map', work, options));
  }

  /** Passes on the items for which `test` returns, or resolves to, a truthy value. */
  filter<Match extends Out>(
    test: (item: Out, context: StepContext) => item is Match,
    options?: StepOptions<Out>,
  ): Pipeline<In, Match>;
  filter(test: Test<Out>, options?: StepOptions<Out>): Pipeline<In, Out>;
  filter(test: Test<Out>, options?: StepOptions<Out>): Pipeline<In, Out> {
    return this.#with(workStep('filter', test, options));
  }

  /** Replaces each item with those of an iterable, which is read only as fast as there is room. */
  flatMap<Result>(
    work: (item: Out, context: StepContext) => Items<Result> | PromiseLike<Items<Result>>,
    options?: StepOptions<Out>,
  ): Pipeline<In, Result> {
    return this.#with(workStep('flatMap', work, options));
  }

  /** Consumes each item. Nothing is passed on. */
  forEach(
    work: (item: Out, context: StepContext) => unknown,
    options?: StepOptions<Out>,
  ): Pipeline<In, never> {
    return this.#with(workStep('forEach', work, options));
  }

  /** Groups items into arrays. A last, short batch is always passed on. */
  batch(options: BatchOptions): Pipeline<In, Out[]> {
    return this.#with(batchStep(options));
  }

  /** Sends each item down the first branch whose test it passes. Their outputs merge. */
  fork(options?: ForkOptions): Fork<In, Out, never> {
    checkOptions('fork', options, forkRules);
    const { name = 'fork', capacity = DEFAULT_CAPACITY } = options ?? {};
    const forkOf = (branches: BranchPlan[]): Fork<In, never, never> => ({
      when: (test: Work<never>, branch: unknown) => {
        checkValue('when', 'test', test, aFunction);
        return forkOf([...branches, { ...Pipeline.#planOf('when', branch), when: test as Work }]);
      },
      otherwise: (branch: unknown = pipeline()) => {
        const last = Pipeline.#planOf('otherwise', branch);
        return this.#with<never>({ kind: 'fork', name, capacity, branches: [...branches, last] });
      },
    });
    return forkOf([]);
  }

  /** Sends every item down every branch, at the pace of the slowest. Their outputs merge. */
  broadcast<Branches extends Pipeline<Out, unknown>[]>(
    ...branches: Branches
  ): Pipeline<In, OutputOf<Branches[number]>> {
    return this.#split('broadcast', branches);
  }

  /** Sends each item down a branch that holds none. Their outputs merge. */
  balance<Branches extends Pipeline<Out, unknown>[]>(
    ...branches: Branches
  ): Pipeline<In, OutputOf<Branches[number]>> {
    return this.#split('balance', branches);
  }

  /** Runs every item of `source` through, drops the outputs, and gives the final stats. */
  async run(source: Items<In>, options?: RunOptions<In>): Promise<PipelineStats> {
    return await this.#drain('run', source, options);
  }

  /** Runs every item of `source` through, and gives the outputs. */
  async collect(source: Items<In>, options?: RunOptions<In>): Promise<Out[]> {
    const outputs: Out[] = [];
    const growth = new GrowthWarning(
      (held) => `A pipeline has collected ${held} outputs. Use iterate() or forEach() instead.`,
    );
    await this.#drain('collect', source, options, (output) =>
      growth.check(outputs.push(output as Out)),
    );
    return outputs;
  }

  /** Gives the outputs as they are asked for. Leaving the loop cancels the run. */
  iterate(source: Items<In>, options?: RunOptions<In>): AsyncIterableIterator<Out> {
    checkRun('iterate', source, options);
    return iterate(this.#plan, source, options) as AsyncIterableIterator<Out>;
  }

  /** Starts a run that is fed by `send`. Its outputs are dropped, so end with `forEach`. */
  start(options?: StartOptions<In>): PipelineRun<In> {
    checkOptions('start', options, startRules);
    return startRun(this.#plan, options);
  }

  /** The steps and their links, for `toMermaid` and `toDot`. */
  graph(): Graph {
    return graphOf(this.#plan);
  }

  #drain(
    owner: string,
    source: Items<unknown>,
    options: RunOptions<never> | undefined,
    take?: (output: unknown) => void,
  ): Promise<PipelineStats> {
    checkRun(owner, source, options);
    return execute(this.#plan, options, {
      feed: (engine, input) => feedFor(engine, input, source),
      output: (engine) => new Output(engine, take),
    }).completion;
  }

  #with<Next>(step: Step): Pipeline<In, Next> {
    return new Pipeline({ name: this.#plan.name, steps: [...this.#plan.steps, step] });
  }

  #split<Next>(kind: 'broadcast' | 'balance', pipelines: unknown[]): Pipeline<In, Next> {
    if (pipelines.length === 0) throw invalidOption(kind, 'give it at least one branch.');
    const branches = pipelines.map((branch) => Pipeline.#planOf(kind, branch));
    return this.#with({ kind, name: kind, capacity: DEFAULT_CAPACITY, branches });
  }

  static #planOf(owner: string, branch: unknown): Plan {
    checkValue(owner, 'branch', branch, aBranch);
    return (branch as Pipeline<never, unknown>).#plan;
  }
}

const aBranch = rule(
  'a pipeline (a fork ends with otherwise)',
  (value) => value instanceof Pipeline,
);

function checkRun(owner: string, source: unknown, options: RunOptions<never> | undefined): void {
  checkValue(owner, 'source', source, secret(anIterable));
  checkOptions(owner, options, runRules);
}
