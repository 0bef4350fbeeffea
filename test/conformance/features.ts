import { Container } from 'inversify';
import { addAuditFlow, deferSends } from 'pulsebus';
import { linesOf, newFile } from '../features/audit/support';
import { range } from '../support/async';
import { failureOf } from '../support/bus';
import { Report, Task } from './scripted';
import { stage, type Placement } from './stage';
import { until } from './store';

const HOUR = 3_600_000;

/** The features around a flow work wherever it runs, and whatever carries its pulses. */
export function worksWithFeatures(placement: Placement) {
  test('a rate limit counts retries, and a pulse that waits on it loses no attempt', async () => {
    const { conduit, nexus, reports, stats } = await stage(placement, {
      rateLimit: { limit: 1, perMs: 60 },
      retry: { attempts: 2, delayMs: 0 },
      concurrency: 2,
    });
    const sentAt = performance.now();
    await conduit.sendAll(['a', 'b'].map((label) => new Task(label, { failures: 1 })));
    await nexus.idle();
    expect(performance.now() - sentAt).toBeGreaterThanOrEqual(3 * 60);
    expect(reports.flatMap(({ details }) => details.attempt ?? []).sort()).toEqual([1, 1, 2, 2]);
    expect(stats()).toMatchObject({ handled: 2, retried: 2, deadLettered: 0 });
  });

  test('a circuit opens on the errors that count, and the backlog waits', async () => {
    const when = (error: any) => error.message !== 'harmless failed';
    const { conduit, nexus, events, letters } = await stage(placement, {
      circuitBreaker: { failures: 1, pauseMs: HOUR, when },
    });
    await conduit.sendAll(['harmless', 'a', 'b'].map((label) => new Task(label, { failures: 1 })));
    await until(() => letters.length === 2);
    expect(nexus.health()).toMatchObject({ ok: false, flows: { subject: { circuit: 'open' } } });
    await nexus.stop();
    expect(events()).toEqual(['begin harmless', 'begin a']);
    expect(letters.filter(({ reason }) => reason === 'failed')).toHaveLength(2);
  });

  test('deferSends gives it the pulses of work that succeeds, in order, and no others', async () => {
    const { conduit, nexus, events } = await stage(placement);
    const undone = deferSends(async () => {
      await conduit.send(new Task('undone'));
      throw new Error('rolled back');
    });
    expect(await failureOf(undone)).toMatchObject({ message: 'rolled back' });
    await deferSends(async () => {
      await conduit.sendAll(range(3).map((n) => new Task(`${n}`)));
      await nexus.idle();
      expect(events()).toEqual([]);
    });
    await nexus.idle();
    expect(events('end')).toEqual(['end 0', 'end 1', 'end 2']);
  });

  test('a subscription sees its pulses and its follow-ups once, whatever is retried', async () => {
    const { conduit, nexus } = await stage(placement, { retry: { attempts: 2, delayMs: 0 } });
    const tasks = nexus.subscribe(Task);
    const ended = nexus.waitFor(Report, { where: ({ event }) => event === 'end b' });
    await conduit.send(new Task('a', { failures: 1, followUp: { label: 'b' } }));
    await ended;
    await nexus.stop();
    const labels: string[] = [];
    for await (const { label } of tasks) labels.push(label);
    expect(labels).toEqual(['a', 'b']);
  });

  test('a schedule feeds it', async () => {
    let ticks = 0;
    const schedules = [{ name: 'poll', everyMs: 20, pulse: () => new Task(`${ticks++}`) }];
    const { events, seen } = await stage(placement, {}, { schedules });
    await seen('end 2');
    expect(events('end').slice(0, 3)).toEqual(['end 0', 'end 1', 'end 2']);
  });

  test('a trail has its pulse, its follow-up and its dead letter, in one chain', async () => {
    const [file, container] = [newFile(), new Container()];
    addAuditFlow(container, { file, outcomes: true, include: [Task] });
    const { conduit, nexus, letters } = await stage({ ...placement, container });
    const task = new Task('a', { followUp: { label: 'b', script: { failures: 1 } } });
    await conduit.send(task);
    await until(() => letters.length === 1);
    await nexus.stop();
    const lines = linesOf(file);
    expect(lines).toHaveLength(3);
    const has = (line: object) =>
      expect(lines).toContainEqual(
        expect.objectContaining({ correlationId: task.pulseId, ...line }),
      );
    has({ msg: 'Pulse', pulseId: task.pulseId });
    has({ msg: 'Pulse', causationId: task.pulseId });
    has({ msg: 'Dead letter', flow: 'subject' });
  });

  test('health says whether it is paused', async () => {
    const { nexus } = await stage(placement);
    nexus.pause('subject');
    expect(nexus.health().flows.subject).toMatchObject({ paused: true, superseded: 0 });
    nexus.resume('subject');
    expect(nexus.health()).toMatchObject({ ok: true, flows: { subject: { paused: false } } });
  });
}
