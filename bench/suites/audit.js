// The audit trail against pino writing the same fields to a file, and the check of a large trail.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createReadStream, mkdtempSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Container } from 'inversify';
import { destination, pino } from 'pino';
import { pulsebus } from '../bus/workload.js';

const { addAuditFlow, addPulseBus, Conduit, Nexus, Pulse, verifyAuditTrail } = pulsebus;
const LINES = 200_000;

class OrderPlaced extends Pulse {
  constructor(order) {
    super();
    this.order = order;
  }
}

const orderOf = (n, note = 'Leave it at the door') => ({
  id: n,
  customer: 'ada@example.com',
  total: 12.5,
  items: [{ sku: 'tea-500', count: 2 }],
  note,
});

async function withFile(use) {
  const folder = mkdtempSync(join(tmpdir(), 'pulsebus-audit-'));
  try {
    return await use(join(folder, 'audit.jsonl'));
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** From the first line until the file has them all. */
const rateOf = (write) =>
  withFile(async (file) => {
    const start = performance.now();
    await write(file);
    const seconds = (performance.now() - start) / 1000;
    let lines = 0;
    for await (const chunk of createReadStream(file, 'latin1'))
      lines += chunk.split('\n').length - 1;
    assert.equal(lines, LINES);
    return LINES / seconds;
  });

async function writeTrail(options, lines = LINES, note = undefined) {
  const container = new Container();
  addPulseBus(container, { logger: pino({ level: 'error' }) });
  addAuditFlow(container, options);
  const [nexus, conduit] = [container.get(Nexus), container.get(Conduit)];
  await nexus.start();
  for (let n = 0; n < lines; n++) await conduit.send(new OrderPlaced(orderOf(n, note)));
  await nexus.stop();
  assert.equal(nexus.stats().flows.AuditFlow.handled, lines);
}

async function writeWithPino(file, options) {
  const stream = destination({ dest: file, ...options });
  const logger = pino(stream);
  for (let n = 0; n < LINES; n++) {
    const pulseId = randomUUID();
    const ids = { pulseId, pulseTime: Date.now(), correlationId: pulseId };
    logger.info({ pulseType: 'OrderPlaced', ...ids, payload: { order: orderOf(n) } }, 'Pulse');
  }
  stream.end();
  await once(stream, 'close');
}

const VERIFY_AND_PEAK = `
  require('./dist').verifyAuditTrail(process.argv[1]).then(({ ok, lines }) =>
    console.log(JSON.stringify({ ok, lines, peak: process.resourceUsage().maxRSS })));`;

/** The peak of a process that does nothing else. */
const peakToVerify = (megabytes) =>
  withFile(async (file) => {
    const lines = megabytes * 1000;
    await writeTrail({ file }, lines, 'x'.repeat(600));
    assert.ok(statSync(file).size >= megabytes * 1e6);
    const cwd = fileURLToPath(new URL('../..', import.meta.url));
    const output = execFileSync(process.execPath, ['--eval', VERIFY_AND_PEAK, file], { cwd });
    const { peak, ...result } = JSON.parse(output);
    assert.deepEqual(result, { ok: true, lines });
    return peak / 1024;
  });

const fastestPino = (m) => Math.max(m['pino, sync'], m['pino, async'], m['pino, sync, buffered']);

export const cases = [
  {
    title: 'writing',
    unit: 'lines a second',
    contenders: {
      'pulsebus, file': () => rateOf((file) => writeTrail({ file })),
      'pulsebus, file with a key': () => rateOf((file) => writeTrail({ file, key: 'secret' })),
      'pulsebus, async logger': () =>
        rateOf((dest) => writeTrail({ logger: pino(destination({ dest, sync: false })) })),
      'pino, sync': () => rateOf((file) => writeWithPino(file, { sync: true })),
      'pino, async': () => rateOf((file) => writeWithPino(file, { sync: false })),
      'pino, sync, buffered': () =>
        rateOf((file) => writeWithPino(file, { sync: true, minLength: 4096 })),
    },
    targets: [
      {
        name: "file against pino's default, sync",
        value: (m) => m['pulsebus, file'] / m['pino, sync'],
        atLeast: 0.7,
      },
      { name: 'file against the fastest pino', value: (m) => m['pulsebus, file'] / fastestPino(m) },
      {
        name: "with a key against pino's default",
        value: (m) => m['pulsebus, file with a key'] / m['pino, sync'],
      },
    ],
  },
  {
    title: 'verifying',
    unit: 'MB a second',
    contenders: {
      verifyAuditTrail: () =>
        withFile(async (file) => {
          await writeTrail({ file });
          const start = performance.now();
          assert.equal((await verifyAuditTrail(file)).lines, LINES);
          return statSync(file).size / 1000 / (performance.now() - start);
        }),
    },
  },
  {
    title: 'peak memory to verify',
    unit: 'MB',
    contenders: { '100 MB': () => peakToVerify(100), '1 GB': () => peakToVerify(1000) },
    targets: [{ name: 'ten times the file', value: (m) => m['1 GB'] / m['100 MB'], atMost: 1.2 }],
  },
];
