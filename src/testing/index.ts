export { RecordingConduit, type RecordedCall } from './recording-conduit';
export { runFlow, type FlowRun, type RunFlowOptions } from './run-flow';
export {
  memoryTransport,
  type MemoryTransport,
  type MemoryTransportOptions,
} from '../durable/stores/memory/transport';
export type { TransportOptions } from '../durable/engine/options';
export { UnreadablePulse } from '../durable/format/unreadable-pulse';
