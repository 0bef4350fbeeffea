// Usage: node bench/measure.js <suite> <case title> <contender>
// Runs one contender once and prints its figure. Add --cpu-prof or --heap-prof to profile it.
//
// A suite exports `cases`: { title, unit, contenders, targets? }[]. A contender is an async
// function that loads what it needs, asserts that its result is right, and returns its figure.
// A target is { name, value(medians), atLeast?, atMost? }.
import { RELEASED, useReleased } from './package-under-test.js';

// An exit, unlike a signal, also ends the servers.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

const [suite, title, contender] = process.argv.slice(2);
if (contender === RELEASED) useReleased();
const { cases } = await import(`./suites/${suite}.js`);
console.log(await cases.find((one) => one.title === title).contenders[contender]());
process.exit();
