// Without a yield now and then, a writer and a reader would keep the event loop to themselves.
import { nextTurn, SliceMeter } from '../../core/time-slice';

/** A channel's calls are so quick that asking the meter on each one would show in their speed. */
const CALLS_PER_STEP = 8;

const meter = new SliceMeter();
let callsLeft = 0;

/** Counts one call, and says whether it must wait for a turn of the event loop. */
export function mustYield(): boolean {
  return --callsLeft <= 0 && askSliceMeter();
}

function askSliceMeter(): boolean {
  if (meter.sliceIsSpent()) return true;
  callsLeft = CALLS_PER_STEP;
  return false;
}

/** Resolves to `value`, after a turn of the event loop if one is due. */
export function resolveFairly<T>(value: T): Promise<T> {
  return mustYield() ? resolveNextTurn(value) : Promise.resolve(value);
}

// A function of its own, since a closure over `value` would be allocated for every read.
async function resolveNextTurn<T>(value: T): Promise<T> {
  await nextTurn();
  return value;
}
