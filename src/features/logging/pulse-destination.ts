import type { Conduit } from '../../bus/contracts/conduit';
import { currentBaggage } from '../../bus/delivery/async-context';
import { baggageOfLogger, withBaggage } from '../../bus/delivery/baggage';
import { aSyncFunction, checkValue, immediate, rule } from '../../core/options';
import { readLine, type LineMetadata } from './log-line';
import { guardLogLoops, isEcho } from './log-loop';

/** A pino destination that sends each line as a `LogPulse`. */
export interface PulseDestination {
  /** Never blocks and never throws. */
  write(line: string): void;
  /** How many lines found the bus full, closed or not yet there. */
  readonly dropped: number;
}

type ConduitSource = Conduit | (() => Conduit | undefined);

const aConduitSource = rule('a Conduit, or a function that gives one and is not async', (value) =>
  typeof value === 'function'
    ? aSyncFunction.accepts(value) && !('sendAll' in Object(value.prototype))
    : typeof (value as Conduit | null | undefined)?.trySend === 'function',
);

/**
 * Turns log lines into `LogPulse`s, except those that come of handling one. For the bus's own
 * logger, which exists before the Conduit, pass `() => container.get(Conduit)`.
 *
 * @example
 * const toBus = pulseDestination(() => container.get(Conduit));
 * const logger = pino({}, multistream([process.stdout, { stream: toBus, level: 'error' }]));
 * addPulseBus(container, { logger, flows: [PageOnCall] });
 */
export function pulseDestination(conduit: Conduit | (() => Conduit | undefined)): PulseDestination {
  checkValue('pulseDestination', 'conduit', conduit, aConduitSource);
  guardLogLoops();
  return new Destination(conduit);
}

/** pino tells a destination that has this which logger, level and object made each line. */
const NEEDS_METADATA = Symbol.for('pino.metadata');

class Destination implements PulseDestination {
  readonly [NEEDS_METADATA] = true;
  lastLevel: LineMetadata['lastLevel'];
  lastObj: LineMetadata['lastObj'];
  lastLogger: LineMetadata['lastLogger'];
  dropped = 0;
  #conduit: ConduitSource;
  #isSending = false;

  constructor(conduit: ConduitSource) {
    this.#conduit = conduit;
  }

  write(line: string): void {
    const { lastLevel, lastObj, lastLogger } = this;
    this.lastLevel = this.lastObj = this.lastLogger = undefined;
    const baggage = baggageOfLogger(lastLogger);
    // Whatever watches sends may log this one.
    if (this.#isSending || isEcho(baggage) || isEcho(currentBaggage())) return;
    this.#isSending = true;
    try {
      const pulse = readLine(line, { lastLevel, lastObj, lastLogger });
      if (!withBaggage(baggage, () => this.#findConduit()?.trySend(pulse))) this.dropped++;
    } catch {
      this.dropped++;
    } finally {
      this.#isSending = false;
    }
  }

  #findConduit(): Conduit | undefined {
    if (typeof this.#conduit !== 'function') return this.#conduit;
    const found = immediate('conduit', this.#conduit());
    if (found) this.#conduit = found;
    return found;
  }
}
