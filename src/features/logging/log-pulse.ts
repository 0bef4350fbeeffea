import { Pulse } from '../../pulse/pulse';

/**
 * One log line, as `pulseDestination` sends it. Its `pulseTime` is when it was written.
 *
 * @example
 * class PageOnCall extends Flow.of(LogPulse) {
 *   async handle({ level, message }: LogPulse) {
 *     if (level === 'fatal') await page(message);
 *   }
 * }
 */
export class LogPulse extends Pulse {
  static override readonly type: string = 'LogPulse';

  constructor(
    /** The level's name, such as `'warn'`. */
    readonly level: string,
    /** Empty if the line has none. */
    readonly message: string,
    /** The line's own fields and those bound to its logger, after serializers and redaction. */
    readonly fields: Readonly<Record<string, unknown>> = {},
    /** A copy of the error that was logged, after serializers and redaction. */
    readonly error?: Error,
  ) {
    super();
  }
}
