import type { FlowPlan } from '../contracts/flow-plan';
import type { Invoker } from '../contracts/flow-source';
import { BatchLane } from './batch-lane';
import { DurableLane, type DurableLaneParts } from './durable-lane';
import { FairLane } from './fair-lane';
import type { Lane } from './lane';
import { MemoryLane, type MemoryLaneParts } from './memory-lane';

/** Makes the kind of lane that `plan` needs. */
export function createLane(
  plan: FlowPlan,
  invoker: Invoker,
  parts: MemoryLaneParts & DurableLaneParts,
): Lane {
  if (plan.durable) return new DurableLane(plan, invoker, parts);
  if (plan.batch) return new BatchLane(plan, invoker, parts);
  if (plan.rateKey) return new FairLane(plan, invoker, parts);
  return new MemoryLane(plan, invoker, parts);
}
