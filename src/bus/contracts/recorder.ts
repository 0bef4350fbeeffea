export { isObserverFlow as isRecorder, OBSERVER_FLOW as RECORDER } from './observer-flow';
