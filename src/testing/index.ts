export { RecordingConduit, type RecordedCall } from './recording-conduit';
export { runFlow, type FlowRun, type RunFlowOptions } from './run-flow';
