import { DeliveryFailedError, defineUnloggedErrors } from '../../bus/contracts/dead-letter';
import { hasCode } from '../../core/errors';
import { noop } from '../../core/promises';
import { isPulse, type Pulse } from '../../pulse/pulse';
import { RetryLater } from '../../pulse/retry-later';
import { toWire, type WirePulse } from '../../pulse/wire';
import { addErrorClass, packValue } from '../../toolkits/workers/messages/packing';
import { takeTransferList, transfer } from '../../toolkits/workers/transfer';

// Both threads must know these classes, and both load this file.
addErrorClass(RetryLater, noop);
addErrorClass(DeliveryFailedError, (error) => defineUnloggedErrors(error, error.errors));

/** A query's answer on its way between threads. */
export type Answer = { readonly value: unknown } | { readonly pulse: WirePulse };

export function packAnswer(value: unknown): Answer {
  const answer = isPulse(value) ? { pulse: toWire(value) } : { value };
  const list = takeTransferList(value);
  return list ? transfer(answer, list) : answer;
}

/** If `error` is about a field of one of `pulses`, gives one whose path starts at that pulse. Else gives `error`. */
export function namingThePulse(error: unknown, pulses: readonly WirePulse[]): unknown {
  if (!hasCode(error, 'NOT_CLONEABLE')) return error;
  try {
    for (const { type, fields } of pulses) packValue(fields, type);
    return error;
  } catch (named) {
    return named;
  }
}

export function unpackAnswer(answer: Answer, revive: (wire: WirePulse) => Pulse): unknown {
  return 'pulse' in answer ? revive(answer.pulse) : answer.value;
}
