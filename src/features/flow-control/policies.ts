import type { PolicySource, StartPolicy } from '../../bus/lanes/policies';
import type { LevelledLog } from '../../core/log/safe-log';
import { CircuitBreaker } from './circuit-breaker';
import { Debouncer } from './debouncer';
import { KeyRateLimiter } from './key-rate-limiter';
import { RateLimiter } from './rate-limiter';

/** The policies behind the flow options `rateLimit`, `circuitBreaker` and `debounce`. */
export function flowControl(log: LevelledLog): PolicySource {
  return {
    startPolicies: ({ name, rateLimit, rateKey, circuitBreaker }, clock): StartPolicy[] => [
      // A limit by key never holds back the whole flow: its queue applies it, in memory or in a transport.
      ...(rateLimit && !rateKey ? [new RateLimiter(rateLimit, clock)] : []),
      ...(circuitBreaker ? [new CircuitBreaker(name, circuitBreaker, log, clock)] : []),
    ],
    keyPolicy: ({ rateLimit }) => new KeyRateLimiter(rateLimit!),
    arrivalPolicy: ({ debounce }, lane) => debounce && new Debouncer(debounce, lane),
  };
}
