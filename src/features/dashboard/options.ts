import type { IncomingMessage } from 'node:http';
import { aBoolean, aFunction, arrayOf, required, type Rules } from '../../core/options';
import { aPath } from '../logging/redaction';

/** Who may use a dashboard, and what it lets them see and do. */
export interface DashboardOptions<Request extends IncomingMessage = IncomingMessage> {
  /** Asked for every request. Only `true` lets it in: any other answer, or an error, gets a 403. */
  authorize: (request: Request) => boolean | Promise<boolean>;
  /** Default true. With `false`, the page can pause flows, and replay, discard or cancel pulses. */
  readOnly?: boolean;
  /** Whether a dead letter shows its pulse's fields, and a saga its state. Default false. */
  showPayloads?: boolean;
  /** Paths in a payload or a state to hide, in pino's syntax: `'card.number'`, `'items[*].token'`. */
  redact?: readonly string[];
}

export const optionRules: Rules<DashboardOptions> = {
  authorize: required(aFunction),
  readOnly: aBoolean,
  showPayloads: aBoolean,
  redact: arrayOf(aPath),
};
