import type { TransportMessage } from '../../bus/contracts/transport';
import { Pulse, restoreIdentity } from '../../pulse/pulse';
import { RECEIPT_TYPE, type Receipt } from '../store/rows';

/** A store's `Receipt` as a pulse, so that it can be run, listed and replayed as any other. */
export class ReceiptPulse extends Pulse implements Receipt {
  static override readonly type = RECEIPT_TYPE;

  constructor(
    readonly owner: string,
    readonly end: Receipt['end'],
    readonly flow: string,
    readonly text: string,
    readonly reason: string | undefined,
  ) {
    super();
  }
}

/**
 * Gives nothing unless `stored` is a receipt. It has the id, the correlation and the headers of the
 * pulse that it tells of, as far as `read` can tell them.
 */
export function readReceipt(
  stored: string,
  read: (text: string) => { pulse: Pulse; message?: TransportMessage | undefined },
): TransportMessage | undefined {
  const { owner, end, flow, text, reason } = parse(stored);
  if (typeof owner !== 'string' || typeof text !== 'string' || !end || !flow) return undefined;
  const { pulse: ended, message } = read(text);
  const pulse = new ReceiptPulse(owner, end, flow, text, reason ?? undefined);
  restoreIdentity(pulse, ended.pulseId, pulse.pulseTime);
  const { pulseId } = ended;
  return {
    correlationId: pulseId,
    ...message,
    pulse,
    causationId: pulseId,
    tag: undefined,
    priority: 0,
  };
}

function parse(text: string): Partial<Receipt> {
  try {
    return Object(JSON.parse(text)) as Partial<Receipt>;
  } catch {
    return {};
  }
}
