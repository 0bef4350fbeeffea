// Writes pulses to stored text and reads them back, with no store. Each holds a Date, so form 1
// stores it as base64.
import { createRequire } from 'node:module';

const require = createRequire(import.meta.url);
const { Pulse } = require('../../dist/index.js');
const { PulseFormat } = require('../../dist/durable/format/pulse-format.js');
const { PulseRegistry } = require('../../dist/pulse/wire.js');

class Order extends Pulse {}

const lines = (length, more = () => {}) =>
  Array.from({ length }, (_, n) => ({ sku: `sku-${n}`, count: n, price: 19.99, ...more(n) }));
const dateOf = (n) => new Date(1893553445678 + n * 1000);
const payloads = {
  'a small order': { orderId: 'A-1', total: 19.99, placedAt: dateOf(0) },
  'an order of 100 lines': { placedAt: dateOf(0), lines: lines(100) },
  '100 lines with a date each': { lines: lines(100, (n) => ({ shipsAt: dateOf(n) })) },
  'a file of 64 KiB': { placedAt: dateOf(0), file: Buffer.alloc(65_536, 'pulse') },
};

function rateOf(run, ms) {
  const start = performance.now();
  let count = 0;
  for (; performance.now() - start < ms; count += 20) for (let n = 0; n < 20; n++) run();
  return count / (performance.now() - start);
}

function measure(fields, writeFormat) {
  const settings = { writeFormat, maxPulseBytes: Infinity };
  const format = new PulseFormat(new PulseRegistry([Order]), settings, console);
  const message = { pulse: Object.assign(new Order(), fields), correlationId: 'c', priority: 0 };
  const roundTrip = () => {
    const { error } = format.read(format.write(message));
    if (error) throw error;
  };
  rateOf(roundTrip, 200);
  return rateOf(roundTrip, 500);
}

export const cases = Object.entries(payloads).map(([title, fields]) => ({
  title,
  unit: 'thousand written and read a second',
  contenders: { 'form 1': () => measure(fields, 1), 'form 2': () => measure(fields, 2) },
  targets: [
    {
      name: 'form 2 to form 1',
      value: (medians) => medians['form 2'] / medians['form 1'],
      atLeast: 1,
    },
  ],
}));
