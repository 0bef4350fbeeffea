// Inversify's decorators need it loaded before the first decorated class.
import 'reflect-metadata';

export { AuditFlow } from './audit/audit-flow';
export type { AuditOptions } from './audit/options';
export {
  verifyAuditTrail,
  type AuditProblem,
  type AuditVerification,
  type VerifyAuditOptions,
} from './audit/verify';
export { Conduit } from './bus/contracts/conduit';
export {
  DeliveryFailedError,
  type DeadLetter,
  type DeadLetters,
} from './bus/contracts/dead-letter';
export type { BusEvents } from './bus/contracts/events';
export type { Middleware } from './bus/contracts/middleware';
export type {
  BusHealth,
  BusStats,
  FlowHealth,
  FlowStats,
  ScheduleHealth,
} from './bus/contracts/stats';
export type { SubscribeOptions, Subscription, WaitForOptions } from './bus/contracts/subscription';
export { Nexus, type RetireOptions, type StopOptions } from './bus/nexus';
export type { Transport } from './bus/contracts/transport';
export { PulseChannel } from './bus/contracts/pulse-channel';
export { Logger, PulseReader, PulseWriter } from './bus/contracts/tokens';
export {
  Channel,
  type ChannelOptions,
  type ChannelReader,
  type ChannelWriter,
} from './channel/channel';
export { PulseBusError, type ErrorCode } from './core/errors';
export type { RetryOptions } from './core/retry';
export type { WhenFull } from './core/when-full';
export { toDot } from './graph/dot';
export type { Graph, GraphEdge, GraphNode } from './graph/graph';
export { toMermaid } from './graph/mermaid';
export { OnPulse, type OnPulseDecorator, type OnPulseOptions } from './handlers/on-pulse';
export { BackgroundService } from './hosting/background-service';
export { Host, type HostOptions } from './hosting/host';
export { HostedService } from './hosting/hosted-service';
export { addFlowsOf } from './inversify/add-flows-of';
export type { ContainerLike } from './inversify/container';
export { addAuditFlow, addFlow, addHostedService, addPulseBus } from './inversify/register';
export { LogPulse } from './logging/log-pulse';
export { pulseDestination, type PulseDestination } from './logging/pulse-destination';
export { startBundle, type BundleOptions } from './offload/bundle';
export type { WorkerOptions } from './offload/offloader';
export { BatchFlow, Flow, type BatchFlowOf, type FlowClass, type FlowOf } from './pulse/flow';
export type { FlowContext, SendOptions } from './pulse/flow-context';
export {
  flow,
  type BatchOptions,
  type CircuitBreakerOptions,
  type DebounceOptions,
  type RateLimitOptions,
  type FlowDefaults,
  type FlowOptions,
} from './pulse/flow-options';
export { Pulse, Query, type PulseType } from './pulse/pulse';
export type { ScheduleOptions } from './schedules/options';
export { deferSends, DeferSends, type AsyncMethodDecorator } from './transactions/defer-sends';
export type { BusOptions } from './wiring/bus-options';
