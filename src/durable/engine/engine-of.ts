import type { BusView } from '../../bus/view';
import type { Session } from './session';

/** The engine behind a bus's transport, for a feature that keeps something in the store. It is there from `start`. */
export function engineOf({ session }: Pick<BusView, 'session'>): Session | undefined {
  // Users cannot write a transport, so every session is the engine's.
  return session as Session | undefined;
}
