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

/** Lets everything run that can run without a timer or I/O. */
export async function settle() {
  for (let turn = 0; turn < 5; turn++) await setImmediate();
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
