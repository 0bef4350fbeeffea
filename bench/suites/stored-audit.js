// What a stored audit trail costs the outbox, and the memory that reading a long one takes. Each
// contender has a PostgreSQL of its own with the default settings, fsync included.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { Container } from 'inversify';
import pg from 'pg';
import { postgresTransport } from '../../dist/durable/stores/postgres/index.js';
import { LineFormat, ORIGIN } from '../../dist/features/audit/chain/format.js';
import { startPostgres } from '../../scripts/postgres.mjs';
import { flowFor, messageTypes, pulsebus, range } from '../bus/workload.js';

const { addAuditFlow, addFlow, addPulseBus, Conduit, Nexus, verifyAuditTrail } = pulsebus;
const [Placed] = messageTypes(1);
const [WARM_UP, TRANSACTIONS] = [500, 5000];
const CLI = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));
const PRINT_PEAK = `data:text/javascript,process.on('exit', () => console.error(process.resourceUsage().maxRSS))`;

async function withBus(audit, work) {
  const server = await startPostgres();
  const pool = new pg.Pool({ connectionString: server.url });
  const transport = postgresTransport({ connection: server.url });
  const container = new Container();
  addPulseBus(container, { transport });
  const Orders = flowFor(Placed, () => {});
  addFlow(container, Orders, { durable: true, name: 'orders', concurrency: 20 });
  if (audit) addAuditFlow(container, { stored: true, ...audit });
  const nexus = container.get(Nexus);
  try {
    await nexus.start();
    return await work({ url: server.url, pool, transport, nexus, conduit: container.get(Conduit) });
  } finally {
    await nexus.stop();
    await pool.end();
    await server.stop();
  }
}

/** Each transaction writes a row and sends a pulse. The clock stops when all are handled and linked. */
const outboxRate = (senders, audit) =>
  withBus(audit, async ({ pool, transport, nexus, conduit }) => {
    await pool.query('CREATE TABLE orders (n int)');
    const commitMany = async (count) => {
      const send = async (first) => {
        const transaction = await pool.connect();
        for (let n = first; n < count; n += senders) {
          await transaction.query('BEGIN');
          await transaction.query('INSERT INTO orders VALUES ($1)', [n]);
          await conduit.send(new Placed(n), { transaction });
          await transaction.query('COMMIT');
        }
        transaction.release();
      };
      await Promise.all(range(senders).map(send));
      await nexus.idle();
    };
    await commitMany(WARM_UP);
    const start = performance.now();
    await commitMany(TRANSACTIONS);
    const rate = TRANSACTIONS / ((performance.now() - start) / 1000);
    assert.equal(nexus.stats().flows.orders.handled, WARM_UP + TRANSACTIONS);
    const { ok, lines } = await verifyAuditTrail({ transport }, { key: audit?.key });
    assert.deepEqual({ ok, lines }, { ok: true, lines: audit ? WARM_UP + TRANSACTIONS : 0 });
    return rate;
  });

/** Writes the table directly, since to send so many pulses would take most of an hour. */
async function fill(pool, lines) {
  const [format, buffer] = [new LineFormat(undefined), Buffer.alloc(4096)];
  const insert = `INSERT INTO pulsebus.pulsebus_log
    SELECT 'AuditFlow', $1 + n, body FROM json_array_elements_text($2) WITH ORDINALITY AS l (body, n)`;
  for (let last = ORIGIN; last.seq < lines;) {
    const from = last.seq;
    const bodies = range(Math.min(10_000, lines - from)).map((n) => {
      const fields = JSON.stringify({ msg: 'Pulse', pulseType: 'Placed', payload: { n } });
      last = format.seal(buffer, 0, last, Date.now(), fields);
      return buffer.toString('utf8', 0, last.end - 1);
    });
    await pool.query(insert, [from, JSON.stringify(bodies)]);
  }
}

/** The peak of the command's own process. */
const peakTo = (command, lines) =>
  withBus(undefined, async ({ url, pool }) => {
    await fill(pool, lines);
    const args = ['--import', PRINT_PEAK, CLI, 'audit', command, '--url', url];
    const child = spawn(process.execPath, args);
    const [errors, ended] = [text(child.stderr), once(child, 'close')];
    let [printed, last] = [0, ''];
    for await (last of child.stdout.setEncoding('latin1')) printed += last.split('\n').length - 1;
    assert.equal((await ended)[0], 0, await errors);
    if (command === 'export') assert.equal(printed, lines);
    else assert.ok(last.includes(`Intact: ${lines.toLocaleString('en')} lines`), last);
    return Number((await errors).trim().split('\n').at(-1)) / 1024;
  });

const outbox = (senders) => ({
  title: `the outbox, ${senders} at a time`,
  unit: 'transactions/s',
  contenders: {
    'no trail': () => outboxRate(senders),
    'stored trail': () => outboxRate(senders, { key: 'secret', context: () => ({ user: 'ada' }) }),
  },
  targets: [
    { name: 'with / without', value: (m) => m['stored trail'] / m['no trail'], atLeast: 0.8 },
  ],
});

const memory = (command) => ({
  title: `peak memory to ${command}`,
  unit: 'MB',
  contenders: {
    'a million lines': () => peakTo(command, 1_000_000),
    'ten million': () => peakTo(command, 10_000_000),
  },
  targets: [
    {
      name: 'ten times the lines',
      value: (m) => m['ten million'] / m['a million lines'],
      atMost: 1.2,
    },
  ],
});

export const cases = [outbox(1), outbox(8), memory('verify'), memory('export')];
