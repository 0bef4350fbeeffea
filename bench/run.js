// Usage: node bench/run.js [suite…] [--rounds N] [--only text] [--without text]
// Runs each contender in a process of its own, in interleaved rounds, and prints medians and ratios.
import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { cpus } from 'node:os';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '5' },
    only: { type: 'string', default: '' },
    without: { type: 'string' },
  },
});
const rounds = Number(values.rounds);
const known = readdirSync(new URL('suites', import.meta.url)).map((file) => file.slice(0, -3));
const unknown = positionals.find((name) => !known.includes(name));
if (unknown || !(Number.isInteger(rounds) && rounds > 0)) {
  console.error(
    `Usage: npm run bench -- [${known.join('|')}]… [--rounds N] [--only text] [--without text]`,
  );
  process.exit(2);
}

const isChosen = (title) =>
  title.includes(values.only) && !(values.without && title.includes(values.without));

const median = (numbers) => {
  const sorted = numbers.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
};
const format = (number) =>
  number.toLocaleString(
    'en',
    number < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 },
  );

function measure(suite, title, contender) {
  const script = fileURLToPath(new URL('measure.js', import.meta.url));
  const output = execFileSync(process.execPath, ['--expose-gc', script, suite, title, contender], {
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
    timeout: 300_000,
  });
  return Number(output.trim().split('\n').at(-1));
}

function runCase(suite, { title, unit, contenders, targets = [] }) {
  const samples = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const name in samples) samples[name].push(measure(suite, title, name));
  }

  console.log(`\n${suite}: ${title} (${unit})`);
  const medians = {};
  // A busy host only ever slows a round, so the best ones are the steadier guide to a close ratio.
  const bests = {};
  const bestOf = /a second$|\/s$/.test(unit) ? Math.max : Math.min;
  for (const [name, numbers] of Object.entries(samples)) {
    medians[name] = median(numbers);
    bests[name] = bestOf(...numbers);
    const spread = `${format(Math.min(...numbers))} to ${format(Math.max(...numbers))}`;
    console.log(`  ${name.padEnd(44)}${format(medians[name]).padStart(12)}   (${spread})`);
  }
  for (const { name, value, atLeast, atMost } of targets) {
    const figure = value(medians);
    const goal = atLeast === undefined ? `at most ${atMost}` : `at least ${atLeast}`;
    const met = figure >= (atLeast ?? -Infinity) && figure <= (atMost ?? Infinity);
    const verdict =
      (atLeast ?? atMost) === undefined ? '' : ` (${goal}: ${met ? 'met' : 'MISSED'})`;
    console.log(`  > ${name}: ${format(figure)}${verdict}; best rounds: ${format(value(bests))}`);
  }
}

console.log(`Node ${process.version}, ${cpus().length} x ${cpus()[0].model}, median of ${rounds}`);
for (const suite of positionals.length > 0 ? positionals : known) {
  const { cases } = await import(`./suites/${suite}.js`);
  for (const one of cases) if (isChosen(one.title)) runCase(suite, one);
}
