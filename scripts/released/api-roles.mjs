// What users do with a type decides how it may change. A type that is not named here is held to
// both rules: users read it, and they also make it, as they do a `FlowContext` in a test.

/** Users only make these, so each may come to allow more. New error codes are promised to come. */
export const isOnlyMade = (name) =>
  /(Options|Defaults|Handlers)$/.test(name) ||
  ['ErrorCode', 'RedisConnection', 'WhenFull'].includes(name);

/** Only the library makes these, so each may gain required members. */
export const isOnlyRead = (name) =>
  [
    'BusEvents',
    'DeadLetters',
    'FlowRun',
    'Fork',
    'Outcome',
    'PipelineRun',
    'PulseDestination',
    'RecordedCall',
    'ResultBag',
    'SagaContext',
    'SagaFailure',
    'SagaHealth',
    'SagaInstance',
    'Sagas',
    'Task',
    'TaskQueue',
  ].includes(name);

/** Users write `implements` or an object literal for these classes, and so inherit nothing. */
export const isImplemented = (name) => ['Conduit', 'Flow', 'HostedService'].includes(name);

/** These classes are exported with `export type`, which a report does not show. */
export const isTypeOnly = (name) => ['BatchFlowOf', 'FlowOf'].includes(name);
