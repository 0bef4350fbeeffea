import fc from 'fast-check';

export const TYPES = 3;
const int = (min: number, max: number) => fc.integer({ min, max });
const rarely = <T>(value: fc.Arbitrary<T>) =>
  fc.oneof({ weight: 3, arbitrary: fc.constant(undefined) }, { weight: 1, arbitrary: value });

export interface Send {
  type: number;
  key: number;
  /** Its key under a rate limit that has one. */
  tenant: number;
  method: 'send' | 'trySend' | 'sendAndWait';
  priority: number;
  tag: string | undefined;
  delayMs: number | undefined;
  abortAfterMs: number | undefined;
  withdrawOnAbort: boolean;
  /** How the `deferSends` round it ends, if there is one. */
  deferred: 'commits' | 'rolls back' | undefined;
  /** What each flow does with it. */
  workMs: number;
  failures: number;
  /** How each flow postpones it, before any attempt counts. */
  postpone: { times: number; ms: number; wholeFlow: boolean } | undefined;
  followUps: Send[];
}

function sends(depth: number): fc.Arbitrary<Send> {
  return fc.record({
    type: int(0, TYPES - 1),
    key: int(0, 2),
    tenant: int(0, 1),
    method: fc.constantFrom('send', 'send', 'send', 'trySend', 'sendAndWait'),
    priority: fc.constantFrom(0, 0, 0, 1, -1),
    tag: fc.constantFrom(undefined, 'a', 'b'),
    delayMs: rarely(int(1, 30)),
    abortAfterMs: rarely(int(0, 10)),
    withdrawOnAbort: fc.boolean(),
    deferred: rarely(fc.constantFrom('commits', 'rolls back')),
    workMs: fc.constantFrom(0, 0, 1, 5, 20),
    failures: fc.constantFrom(0, 0, 0, 1, 9),
    postpone: rarely(
      fc.record({ times: int(1, 2), ms: fc.constantFrom(0, 2, 12), wholeFlow: fc.boolean() }),
    ),
    followUps: depth === 0 ? fc.constant([]) : fc.array(sends(depth - 1), { maxLength: 2 }),
  });
}

const flows = fc.record({
  types: fc.uniqueArray(int(0, TYPES - 1), { minLength: 1, maxLength: 2 }),
  shape: fc.constantFrom('plain', 'plain', 'keyed', 'batch'),
  concurrency: fc.constantFrom(1, 1, 2, 3),
  capacity: int(1, 3),
  whenFull: fc.constantFrom('wait', 'wait', 'wait', 'reject', 'drop-oldest', 'drop-newest'),
  attempts: int(1, 2),
  timeoutMs: rarely(fc.constant(10)),
  maxWaitMs: rarely(int(1, 10)),
  rateLimit: fc.option(fc.record({ limit: int(1, 3), perMs: int(1, 8), byTenant: fc.boolean() }), {
    freq: 2,
    nil: undefined,
  }),
  circuitBreaker: rarely(fc.record({ failures: int(1, 2), pauseMs: int(1, 8) })),
  debounce: rarely(fc.record({ ms: int(1, 8), maxWaitMs: rarely(int(8, 12)) })),
});

const steps = fc.oneof(
  { weight: 8, arbitrary: fc.record({ send: sends(2) }) },
  { weight: 3, arbitrary: fc.record({ advanceMs: int(0, 25) }) },
  {
    weight: 2,
    arbitrary: fc.record({
      manage: fc.constantFrom('cancel', 'cancel', 'runNow'),
      tag: fc.constantFrom(undefined, 'a', 'b'),
      flow: fc.option(int(0, 3), { nil: undefined }),
    }),
  },
  { weight: 1, arbitrary: fc.record({ flow: int(0, 3), paused: fc.boolean() }) },
);

export const scenarios = fc.record({
  flows: fc.array(flows, { minLength: 1, maxLength: 4 }),
  early: fc.array(sends(1), { maxLength: 3 }),
  steps: fc.array(steps, { maxLength: 20, size: 'max' }),
  /** With no deadline, a hang shows as a stop that never resolves. */
  stopTimeoutMs: fc.constantFrom(Infinity, Infinity, 0, 15),
});

export type Scenario = typeof scenarios extends fc.Arbitrary<infer T> ? T : never;
export type FlowSpec = Scenario['flows'][number];
