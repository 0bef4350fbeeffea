import { verifyAuditTrail } from 'pulsebus';
import { instrument } from 'pulsebus/otel';
import { memoryTransport } from 'pulsebus/testing';
import { subject } from '../../conformance/store';
import { flowOf, Ping, Pong, startBus } from '../../support/bus';
import { linesOf, startAudited } from '../audit/support';
import { FLOW, telemetry } from '../otel/support';

const fail = () => Promise.reject(new Error('no'));
const later = { delayMs: 3_600_000, tag: 'a' };

test.each([true, false])(
  'with outcomes %p, an audit trail has each action, and keeps its own pulses',
  async (outcomes) => {
    const context = () => ({ user: 'ada', token: 'secret' });
    const options = { outcomes, context, redact: ['context.token'] };
    const { conduit, nexus, file } = await startAudited(options, [subject(fail)], {
      transport: memoryTransport(),
    });
    await conduit.send(new Ping(0));
    await nexus.idle();
    await conduit.send(new Ping(1), later);
    expect(await nexus.pending.cancel({ all: true })).toBe(1);
    await nexus.deadLetters.discard({ type: Ping });
    await nexus.pauseEverywhere('subject');
    await nexus.stop();

    const actions = [
      { action: 'cancel', filter: { all: true }, count: 1, context: { user: 'ada' } },
      { action: 'discard', filter: { type: 'Ping' }, count: 1 },
      { action: 'pause', filter: { flow: 'subject' } },
    ];
    const lines = linesOf(file);
    expect(lines.filter(({ msg }) => msg === 'Action')).toMatchObject(outcomes ? actions : []);
    expect(lines.filter(({ msg }) => msg === 'Pulse')).toHaveLength(2);
    expect(JSON.stringify(lines)).not.toContain('secret');
    expect((await verifyAuditTrail(file)).problem).toBeUndefined();
  },
);

test('the gauges of a durable flow survive a restart, beside those of a flow in memory', async () => {
  const transport = memoryTransport();
  const first = await startBus([subject(fail)], { transport });
  await first.conduit.sendAll([new Ping(), new Ping()]);
  await first.nexus.idle();
  await first.nexus.pauseEverywhere('subject');
  await first.conduit.send(new Ping());
  await first.conduit.send(new Ping(), later);
  await first.nexus.stop();
  await transport.advance(60_000);

  const { providers, points } = telemetry();
  const { conduit, nexus } = await startBus([subject(), flowOf(Pong, fail, { name: 'memory' })], {
    transport,
  });
  instrument(nexus, providers);
  await conduit.sendAndWait(new Pong()).catch(() => {});
  await conduit.sendAll([new Pong(), new Pong(), new Pong()], later);
  const byFlow = async (name: string) =>
    Object.fromEntries(
      (await points(`pulsebus.${name}`)).map(({ value, attributes }: any) => [
        attributes[FLOW],
        value,
      ]),
    );
  expect(await byFlow('queue.dead_letters')).toEqual({ subject: 2, memory: 1 });
  expect(await byFlow('queue.delayed')).toEqual({ subject: 1, memory: 3 });
  expect(await byFlow('flow.paused')).toEqual({ subject: 1, memory: 0 });
  expect((await byFlow('queue.oldest_wait')).subject).toBeGreaterThanOrEqual(60);
});
