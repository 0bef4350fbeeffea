import { isPulse, type Pulse } from '../pulse/pulse';
import { toWire, type WirePulse } from '../pulse/wire';
import { takeTransferList, transfer } from '../workers/transfer';

/** A query's answer on its way between threads. */
export type Answer = { readonly value: unknown } | { readonly pulse: WirePulse };

export function packAnswer(value: unknown): Answer {
  const answer = isPulse(value) ? { pulse: toWire(value) } : { value };
  const list = takeTransferList(value);
  return list ? transfer(answer, list) : answer;
}

export function unpackAnswer(answer: Answer, revive: (wire: WirePulse) => Pulse): unknown {
  return 'pulse' in answer ? revive(answer.pulse) : answer.value;
}
