// Where a stored trail is kept, as docs/internals/audit-format.md describes it. Every later release must find it there.
import { HIDDEN_QUEUE } from '../../../bus/contracts/hidden-queue';
import type { Transport } from '../../../bus/contracts/transport';
import { invalidOption } from '../../../core/options';

export const DEFAULT_NAME = 'AuditFlow';

/** The queue of the trail's lines that are not yet linked. The log of the others has the trail's own name. */
export function queueOf(name: string): string {
  return `${HIDDEN_QUEUE}audit/${name}`;
}

export function checkHoldsTrails(owner: string, transport: Transport | undefined): void {
  if (transport?.transactions) return;
  const why = transport
    ? ' Redis can neither join your transaction nor keep the app from rewriting lines. With it, use "file".'
    : '';
  throw invalidOption(
    owner,
    `a stored trail needs postgresTransport, sqliteTransport or memoryTransport.${why}`,
  );
}
