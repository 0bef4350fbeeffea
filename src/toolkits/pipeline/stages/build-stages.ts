import { BatchStage } from './batch-stage';
import type { Engine } from '../engine';
import { FlatMapStage } from './flat-map-stage';
import { junctionStages, type Chain } from './junction-stages';
import { Join } from './join';
import { DEFAULT_CAPACITY } from '../options';
import type { Inlet, Part } from '../part';
import type { Step } from '../plan';
import type { Stage } from './stage';
import { WorkStage } from './work-stage';

/** Makes the stages for one run, from the last to the first, since each must know the next. */
export function buildStages(engine: Engine, steps: readonly Step[], end: Inlet): Chain {
  return steps.reduceRight<Chain>(
    (rest, step) => {
      const parts = partsFor(engine, step, rest.inlet);
      return { inlet: parts[0], parts: [...parts, ...rest.parts] };
    },
    { inlet: end, parts: [] },
  );
}

function partsFor(engine: Engine, step: Step, next: Inlet): [Stage, ...Part[]] {
  if (step.kind === 'batch') return [new BatchStage(engine, step, next)];
  if (step.kind === 'flatMap') return [new FlatMapStage(engine, step, next)];
  if (!('branches' in step)) return [new WorkStage(engine, step, next)];
  const join = new Join(next, DEFAULT_CAPACITY);
  const branches = step.branches.map(({ steps }) => buildStages(engine, steps, join.addExit()));
  const junction = new junctionStages[step.kind](engine, step, next, branches, join);
  return [junction, ...branches.flatMap(({ parts }) => parts), join];
}
