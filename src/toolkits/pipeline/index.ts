export { PulseBusError, type ErrorCode } from '../../core/errors';
export type { Graph, GraphEdge, GraphNode } from '../graph/graph';
export type { RetryDelay, RetryOptions } from '../../core/retry';
export type {
  BatchOptions,
  ForkOptions,
  RunOptions,
  StartOptions,
  StepContext,
  StepOptions,
} from './options';
export { merge } from './merge';
export { pipeline, type Fork, type Pipeline } from './pipeline';
export type { PipelineRun } from './pipeline-run';
export { StageFailedError } from './stage-failed-error';
export type { PipelineStats, StageStats } from './stats';
