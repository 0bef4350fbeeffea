import { Pulse } from '../../pulse/pulse';
import type { Work } from './attempt';
import { mergeBaggage, NO_BAGGAGE } from './baggage';
import { Chain } from './chain';
import { Envelope } from './envelope';
import { commonHeaders } from './headers';

/** Lends a batch an identity, which is its correlation id and the cause of its follow-ups. */
class BatchPulse extends Pulse {}

/** The envelope of a batch, whose follow-ups belong to all its members. Release its chain at its end. */
export function batchEnvelope(members: readonly Work[]): Envelope {
  let baggage = NO_BAGGAGE;
  // A header that only some members have would reach the others' attempt and follow-ups.
  let headers = members[0]?.envelope.headers;
  let chains: Set<Chain> | undefined;
  for (const { envelope } of members) {
    baggage = mergeBaggage(baggage, envelope.metadata.baggage);
    headers = commonHeaders(headers!, envelope.headers);
    const chain = Chain.forFollowUp(envelope.metadata.chain);
    if (chain && !chain.hasEnded) (chains ??= new Set()).add(chain);
  }
  return new Envelope(new BatchPulse(), 0).set({
    headers,
    baggage,
    chain: chains && join([...chains]),
  });
}

function join(chains: readonly Chain[]): Chain {
  // A flow that feeds itself would otherwise add a level with each batch.
  if (chains.length === 1 && chains[0]!.hold()) return chains[0]!;
  return new Chain(chains);
}
