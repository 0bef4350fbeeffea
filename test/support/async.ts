import { setImmediate } from 'node:timers/promises';

/** A promise that the test opens by hand. */
export function gate<T = void>() {
  let open!: (value: T) => void;
  let fail!: (error: unknown) => void;
  const opened = new Promise<T>((resolve, reject) => {
    open = resolve;
    fail = reject;
  });
  return { opened, open, fail };
}

let settling = 0;

/** Whether anything but `settle` itself waits for the next turn of the event loop. */
const workHasYielded = () =>
  process.getActiveResourcesInfo().filter((kind) => kind === 'Immediate').length > settling;

/**
 * Lets everything run that can run without a timer or I/O. The library yields by the clock, so the
 * slower the machine, the more turns that takes. The upper limit is for work that never ends.
 */
export async function settle() {
  for (let turn = 0; turn < 5 || (turn < 1000 && workHasYielded()); turn++) {
    settling++;
    await setImmediate();
    settling--;
  }
}

/** Where `promise` stands once everything that can run has run. */
export async function stateOf(promise: PromiseLike<unknown>) {
  let state = 'pending';
  promise.then(
    () => (state = 'resolved'),
    () => (state = 'rejected'),
  );
  await settle();
  return state;
}

export const range = (length: number) => Array.from({ length }, (_, index) => index);
