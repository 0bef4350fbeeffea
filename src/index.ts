// Inversify's decorators need it loaded before the first decorated class.
import 'reflect-metadata';

export { AuditFlow } from './features/audit/audit-flow';
export type { AuditOptions } from './features/audit/options';
export {
  verifyAuditTrail,
  type AuditProblem,
  type AuditVerification,
  type VerifyAuditOptions,
  type StoredAuditTrail,
} from './features/audit/verify';
export { Conduit } from './bus/contracts/conduit';
export { DeliveryFailedError, type DeadLetter } from './bus/contracts/dead-letter';
export type { BusEvents } from './bus/contracts/events';
export type { Middleware } from './bus/contracts/middleware';
export type {
  CancelOptions,
  DeadLetterFilter,
  DeadLetterPageOptions,
  DeadLetters,
  Fleet,
  FleetFlow,
  FleetProcess,
  FoundDeadLetter,
  Page,
  PageOptions,
  PendingFilter,
  PendingPulse,
  PendingPulses,
  PendingState,
  PulseFilter,
  ReplayOptions,
} from './bus/contracts/managing';
export type { PropagateOptions } from './bus/contracts/propagate';
export type {
  BusHealth,
  BusStats,
  FlowError,
  FlowHealth,
  FlowStats,
  SagaHealth,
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
} from './toolkits/channel/channel';
export { PulseBusError, type ErrorCode } from './core/errors';
export type { RetryDelay, RetryOptions } from './core/retry';
export type { WhenFull } from './core/when-full';
export { toDot } from './toolkits/graph/dot';
export type { Graph, GraphEdge, GraphNode } from './toolkits/graph/graph';
export { toMermaid } from './toolkits/graph/mermaid';
export { OnPulse, type OnPulseDecorator, type OnPulseOptions } from './features/handlers/on-pulse';
export { BackgroundService } from './hosting/background-service';
export { Host, type HostOptions } from './hosting/host';
export { HostedService } from './hosting/hosted-service';
export { addFlowsOf, addSaga } from './containers/inversify/add-flows-of';
export type { ContainerLike } from './containers/inversify/container';
export {
  addAuditFlow,
  addFlow,
  addHostedService,
  addPulseBus,
} from './containers/inversify/register';
export { LogPulse } from './features/logging/log-pulse';
export { pulseDestination, type PulseDestination } from './features/logging/pulse-destination';
export { startBundle, type BundleOptions } from './features/offload/bundle';
export type { WorkerOptions } from './features/offload/offloader';
export {
  fromCloudEvent,
  toCloudEvent,
  type CloudEvent,
  type CloudEventOptions,
} from './pulse/cloud-event';
export { pulse, type PulseOptions } from './pulse/definition';
export type { Codec } from './pulse/fields/codec';
export type { StandardSchema } from './pulse/fields/schema';
export type { ShapeOptions, Upgrade } from './pulse/fields/shape';
export { BatchFlow, Flow, type BatchFlowOf, type FlowClass, type FlowOf } from './pulse/flow';
export type { FlowContext, GivenHeaders, PulseHeaders, SendOptions } from './pulse/flow-context';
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
export { RetryLater, type RetryLaterOptions } from './pulse/retry-later';
export type {
  CancelSagaOptions,
  SagaFilter,
  SagaInstance,
  Sagas,
  SagaStatus,
} from './bus/contracts/sagas';
export {
  ContinuedBy,
  saga,
  StartedBy,
  type ContinuedByOptions,
  type SagaKey,
  type SagaOptions,
  type SagaStepDecorator,
  type StartedByOptions,
} from './features/sagas/decorators';
export {
  Saga,
  type SagaClass,
  type SagaContext,
  type SagaFailure,
  type SagaMethod,
  type SagaSendOptions,
  type SagaState,
} from './features/sagas/saga';
export type { ScheduleOptions } from './features/schedules/options';
export {
  deferSends,
  DeferSends,
  type AsyncMethodDecorator,
} from './features/transactions/defer-sends';
export type { BusOptions } from './containers/wiring/bus-options';
