import type { Deadline } from '../core/deadline';
import { envelopesOf, type Work } from './delivery/attempt';
import type { Envelope } from './delivery/envelope';
import type { Parts } from './parts';

type DrainParts = Pick<
  Parts,
  'lifecycle' | 'activity' | 'lanes' | 'parking' | 'observers' | 'held'
>;

/**
 * Waits for what was sent before the call, with its follow-ups, but for no later outside send. It
 * does not wait for parked work or for delays, and ends at `deadline`.
 */
export async function drain(parts: DrainParts, deadline: Deadline): Promise<void> {
  const { lifecycle, activity, lanes, parking, observers, held } = parts;
  const late = new WeakSet<Envelope>();
  let hasLate = false;
  const isLate = (work: Work): boolean => envelopesOf(work).every((one) => late.has(one));
  const piecesLeft = (): number => {
    if (!hasLate) return activity.unparked;
    const work = lanes.all.flatMap((lane) => lane.unparkedWork()).filter((one) => !isLate(one));
    return work.length + held.envelopes('transport').filter((one) => !late.has(one)).length;
  };
  const stopObserving = observers.add({
    sending: ({ envelope, sender }) => {
      // Once the bus is stopping, whatever it still accepts is part of the drain.
      if (lifecycle.isStopping || (sender && !isLate(sender.work))) return;
      late.add(envelope);
      hasLate = true;
    },
  });
  const endDrain = parking.beginDrain(deadline);
  lanes.wakeAll();
  while (lifecycle.isRouting && !deadline.signal.aborted) {
    const pieces = piecesLeft();
    if (pieces === 0) break;
    await activity.whenProgressed(pieces, deadline.signal);
  }
  endDrain();
  stopObserving();
}
