// The seed fixes the stream of choices. Timers, threads and processes still interleave as they will.
import assert from 'node:assert/strict';
import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';
import { soakTransport } from './durable/soak';
import { soakMemory } from './memory';
import { Random } from './random';

const USAGE = `Usage: npm run soak -- [memory] [redis] [postgres] [sqlite] [flags]
  --pulses N        how many each part accepts; on a transport, from 1,000 (default 1,600)
  --seconds N       how long the part in memory lasts (default 180, or no limit with --pulses)
  --full-percent N  the share of the full mix in memory (default 50, or 1 with --pulses)
  --seed N`;
const PARTS = ['memory', 'redis', 'postgres', 'sqlite'] as const;

async function main(): Promise<void> {
  const text = { type: 'string' } as const;
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: { pulses: text, seconds: text, 'full-percent': text, seed: text },
  });
  const parts = PARTS.filter((part) => positionals.length === 0 || positionals.includes(part));
  const seed = Number(values.seed ?? randomInt(2 ** 31));
  const onTransport = Number(values.pulses ?? 1600);
  const plan = {
    pulses: Number(values.pulses ?? Infinity),
    seconds: Number(values.seconds ?? (values.pulses ? Infinity : 180)),
    fullPercent: Number(values['full-percent'] ?? (values.pulses ? 1 : 50)),
  };
  assert(parts.length >= positionals.length && Number.isInteger(seed), USAGE);
  assert(Number.isInteger(onTransport) && onTransport >= 1000, USAGE);
  assert(plan.seconds > 0 && plan.fullPercent > 0 && plan.fullPercent <= 100, USAGE);

  console.log(`Seed ${seed}, Node ${process.version}`);
  for (const part of parts) {
    const random = new Random(seed);
    await (part === 'memory' ? soakMemory(random, plan) : soakTransport(part, random, onTransport));
  }
}

// An exit, unlike a signal, also ends the servers and the consumers.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
void main();
