// Two kinds of work on one pool. Run: npx tsx samples/primes/main.ts
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { WorkerPool } from 'pulsebus/workers';

const maths = join(__dirname, 'maths');
/** 2^89 - 1, a prime that trial division would take days over. */
const HOPELESS = '618970019642690137449562111';

async function main(): Promise<void> {
  await using pool = new WorkerPool({ maxThreads: 2 });
  const primes = pool.queue<string, boolean>(maths, 'isPrime');
  const roots = pool.queue<number, number>(maths, 'squareRoot');
  using bag = roots.createResultBag();

  const hopeless = primes.add(HOPELESS);
  console.log(`${HOPELESS} is ${hopeless.state}.`);
  while (hopeless.state === 'pending') await delay(5);

  const checks = ['1007', '1000000000039', '1000036000099'].map((digits) => primes.add(digits));
  for (const number of [144, -1, 2]) roots.add(number);
  console.log(`There are ${primes.size} numbers to test and ${roots.size} roots to take.`);

  // One thread is held by the hopeless number, and the other does all the rest.
  for (const check of checks) {
    console.log(`${check.request} is ${(await check) ? 'prime' : 'composite'}.`);
  }

  await roots.whenAll();
  for (const outcome of bag) {
    const text = outcome.match({
      value: (root) => `is ${root.toFixed(3)}.`,
      error: (error) => `failed with ${String(error)}`,
      cancelled: () => 'was cancelled.',
    });
    console.log(`The root of ${outcome.request} ${text}`);
  }

  console.log(`${HOPELESS} is ${hopeless.state}.`);
  hopeless.cancel();
  console.log(`${HOPELESS} is ${hopeless.state}.`);
}

void main();
