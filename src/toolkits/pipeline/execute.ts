import { onAbort } from '../../core/abort';
import { callHook, deferred, noop } from '../../core/promises';
import { buildStages } from './stages/build-stages';
import { Engine } from './engine';
import { Input } from './input';
import type { RunOptions } from './options';
import type { Inlet, Part } from './part';
import { withUniqueNames, type Plan } from './plan';
import { Progress } from './progress';
import { Stage } from './stages/stage';
import type { PipelineStats } from './stats';

/** What differs between `run`, `collect`, `iterate` and `start`. */
export interface Ends<Feed> {
  feed(engine: Engine, input: Input): Feed;
  output(engine: Engine): Inlet & Part;
}

export interface Execution<Feed> {
  readonly engine: Engine;
  readonly feed: Feed;
  readonly stats: () => PipelineStats;
  readonly completion: Promise<PipelineStats>;
}

/** Begins one run of a plan. */
export function execute<Feed extends Part>(
  plan: Plan,
  { signal, onProgress, onItemDone }: RunOptions<never> = {},
  ends: Ends<Feed>,
): Execution<Feed> {
  const engine = new Engine(plan);
  const output = ends.output(engine);
  const { inlet, parts } = buildStages(engine, withUniqueNames(plan.steps), output);
  const feed = ends.feed(engine, new Input(engine, inlet, onItemDone));
  const stages = parts.filter((part) => part instanceof Stage);
  const stats = (): PipelineStats => ({ stages: stages.map((stage) => stage.stats()) });

  const report = (snapshot: PipelineStats): void =>
    callHook(
      () => onProgress?.(snapshot),
      (error) => engine.fail('onProgress', undefined, error),
    );
  const progress = onProgress && new Progress(() => report(stats()));

  if (signal?.aborted) engine.stop(signal.reason);
  const unsubscribe =
    signal && !signal.aborted ? onAbort(signal, (reason) => engine.stop(reason)) : noop;

  const { promise: completion, resolve, reject } = deferred<PipelineStats>();
  // The output has moves to make only where it holds items for disposal.
  engine.drive([feed, ...parts, ...(engine.disposer ? [output] : [])], {
    onRest: () => progress?.changed(),
    onEnd: () => {
      unsubscribe();
      progress?.stop();
      const last = stats();
      report(last);
      if (engine.stopped) reject(engine.context.signal.reason);
      else resolve(last);
    },
  });
  return { engine, feed, stats, completion };
}
