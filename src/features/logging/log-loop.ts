// A log line that becomes a pulse causes attempts, follow-ups and more lines. If those lines became
// pulses too, the bus would loop. So all that comes of such a pulse is marked, as an echo.
import { carryInHeader, explicitBaggage, mergeBaggage } from '../../bus/delivery/baggage';
import type { Baggage } from '../../bus/delivery/baggage';
import { globalInterceptors, type SendInterceptor } from '../../bus/sending/interceptors';
import { LogPulse } from './log-pulse';

/** It is a header of the stored format too. */
const ECHO = 'pulsebus-echo';
const ECHO_BAGGAGE: Baggage = { [ECHO]: '1' };

carryInHeader(ECHO);

export function isEcho(baggage: Baggage | undefined): boolean {
  return baggage?.[ECHO] !== undefined;
}

/** Until this is called, no send pays for the checks. */
export function guardLogLoops(): void {
  // It goes first, so that no other interceptor holds a log line back.
  if (!globalInterceptors.includes(markLogLines)) globalInterceptors.unshift(markLogLines);
}

const markLogLines: SendInterceptor = (call, next) => {
  if (!(call.envelope.pulse instanceof LogPulse)) return next();
  if (call.method === 'trySend') {
    if (call.sender && isEcho(call.envelope.metadata.baggage)) return false;
    // A line joins no chain and closes no cycle, but the lines of a drain are let in.
    call.joinsDrain ||= explicitBaggage() !== undefined;
    call.detach();
  }
  call.envelope.set({ baggage: mergeBaggage(call.envelope.metadata.baggage, ECHO_BAGGAGE) });
  return next();
};
