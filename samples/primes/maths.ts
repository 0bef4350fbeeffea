// The functions that run on the pool's threads.
import { setTimeout as delay } from 'node:timers/promises';
import type { TaskContext } from 'pulsebus/workers';

/** Trial division: slow on purpose, and never yields to the event loop. */
export function isPrime(digits: string, { signal }: TaskContext): boolean {
  const number = BigInt(digits);
  if (number % 2n === 0n) return number === 2n;
  for (let divisor = 3n; divisor * divisor <= number; divisor += 2n) {
    if (number % divisor === 0n) return false;
    signal.throwIfAborted();
  }
  return number > 1n;
}

/** Stands for work that waits on something else. */
export async function squareRoot(number: number, { signal }: TaskContext): Promise<number> {
  if (number < 0) throw new RangeError(`${number} has no real square root.`);
  await delay(10, undefined, { signal });
  return Math.sqrt(number);
}
