import { AuditFlow, type Middleware } from 'pulsebus';
import { range } from '../support/async';
import { failureOf } from '../support/bus';
import { worksWithFeatures } from './features';
import { Task } from './scripted';
import { stage, type Placement } from './stage';

/** What holds for every flow: inline or on a thread, in memory or durable. */
export function behavesAsAnyFlow(placement: Placement) {
  test('gets an instance of the class, with its id, time and fields', async () => {
    const { conduit, seen } = await stage(placement);
    const task = new Task('a', { payload: { text: 'é\n"', list: [1, null], big: 2n ** 70n } });
    await conduit.send(task);
    expect(await seen('begin a')).toMatchObject({
      isTask: true,
      pulseId: task.pulseId,
      pulseTime: task.pulseTime,
      attempt: 1,
      payload: task.script.payload,
    });
  });

  test('handles each pulse once, and idle waits for all of them', async () => {
    const { conduit, nexus, events, stats } = await stage(placement, { concurrency: 4 });
    await conduit.sendAll(range(50).map((n) => new Task(`${n}`)));
    await nexus.idle();
    expect(events('end').sort()).toEqual(
      range(50)
        .map((n) => `end ${n}`)
        .sort(),
    );
    expect(stats()).toEqual({ queued: 0, running: 0, handled: 50, retried: 0, deadLettered: 0 });
  });

  test('runs as many at once as its concurrency, and no more', async () => {
    const { conduit, nexus, events, seen, open, stats } = await stage(placement, {
      concurrency: 2,
    });
    await conduit.sendAll(['a', 'b', 'c'].map((label) => new Task(label, { gate: 'all' })));
    await Promise.all([seen('begin a'), seen('begin b')]);
    expect(stats().running).toBe(2);
    open('all');
    await nexus.idle();
    expect(events().indexOf('begin c')).toBeGreaterThan(
      events().findIndex((event) => event.startsWith('end')),
    );
  });

  test('carries correlation and causation along a chain', async () => {
    const { conduit, seen } = await stage(placement);
    const root = new Task('a', { followUp: { label: 'b', script: { followUp: { label: 'c' } } } });
    await conduit.send(root);
    await conduit.send(new Task('x', { followUp: { label: 'y' } }), { correlationId: 'request-7' });
    const [a, b, c, y] = await Promise.all(
      ['a', 'b', 'c', 'y'].map((label) => seen(`begin ${label}`)),
    );
    expect([a!.correlationId, a!.causationId]).toEqual([root.pulseId, undefined]);
    expect(b).toMatchObject({ correlationId: root.pulseId, causationId: root.pulseId });
    expect(c).toMatchObject({ correlationId: root.pulseId, causationId: b!.pulseId });
    expect(y).toMatchObject({ correlationId: 'request-7' });
  });

  test('idle waits for follow-ups and for retries', async () => {
    const { conduit, nexus, events, stats } = await stage(placement, {
      retry: { attempts: 3, delayMs: 5 },
    });
    await conduit.send(new Task('a', { followUp: { label: 'b', script: { failures: 2 } } }));
    await nexus.idle();
    expect(events('end')).toEqual(['end a', 'end b']);
    expect(events('begin b')).toHaveLength(3);
    expect(stats()).toMatchObject({ handled: 2, retried: 2, deadLettered: 0 });
  });

  test('a failure is a dead letter that is logged, listed and can be replayed', async () => {
    let mended = false;
    const mend: Middleware = (pulse, _context, next) =>
      next(mended && pulse instanceof Task ? new Task('mended') : pulse);
    const { conduit, nexus, events, letters, lines } = await stage(
      placement,
      { retry: { attempts: 2, delayMs: 1 } },
      { middleware: [mend] },
    );
    const task = new Task('a', { failures: 9 });
    await conduit.sendAll([task, new Task('b')]);
    await nexus.idle();
    const letter = {
      flow: 'subject',
      reason: 'failed',
      attempts: 2,
      error: { message: 'a failed' },
    };
    expect(letters).toMatchObject([letter]);
    const listed = await nexus.deadLetters.list();
    expect(listed).toMatchObject([letter]);
    expect(listed[0]!.pulse).toBeInstanceOf(Task);
    expect(listed[0]!.pulse.pulseId).toBe(task.pulseId);
    expect(lines.filter(({ level }) => level === 50)).toMatchObject([
      { pulseId: task.pulseId, err: { message: 'a failed' } },
    ]);

    mended = true;
    expect(await nexus.deadLetters.replay(() => false)).toBe(0);
    expect(await nexus.deadLetters.replay()).toBe(1);
    await nexus.idle();
    expect(events('end')).toEqual(['end b', 'end mended']);
    expect(await nexus.deadLetters.list()).toEqual([]);
  });

  test('retry.when makes an error final', async () => {
    const when = (error: any) => error.message !== 'a failed';
    const { conduit, nexus, letters, events } = await stage(placement, {
      retry: { attempts: 5, delayMs: 1, when },
    });
    await conduit.sendAll([new Task('a', { failures: 1 }), new Task('b', { failures: 1 })]);
    await nexus.idle();
    expect(letters).toMatchObject([{ attempts: 1, pulse: { label: 'a' } }]);
    expect(events('end')).toEqual(['end b']);
  });

  test('a timeout fails the attempt and frees the slot', async () => {
    const { conduit, nexus, letters } = await stage(placement, {
      timeoutMs: 20,
      retry: { attempts: 2, delayMs: 1 },
    });
    await conduit.sendAll([new Task('a', { hangs: 9 }), new Task('b', { hangs: 9 })]);
    await nexus.idle();
    const timedOut = { reason: 'failed', attempts: 2, error: { code: 'FLOW_TIMEOUT' } };
    expect(letters).toMatchObject([timedOut, timedOut]);
  });

  test("scope 'pulse' builds an instance for each pulse", async () => {
    const { conduit, nexus, reports } = await stage(placement, { scope: 'pulse' });
    await conduit.sendAll(['a', 'b', 'c'].map((label) => new Task(label)));
    await nexus.idle();
    expect(reports.flatMap(({ details }) => details.uses ?? [])).toEqual([1, 1, 1]);
  });

  test('a paused flow keeps its pulses, and takes the highest priority first', async () => {
    const { conduit, nexus, events } = await stage(placement);
    nexus.pause('subject');
    await conduit.send(new Task('low'), { priority: -1 });
    await conduit.send(new Task('standard'));
    await conduit.send(new Task('premium'), { priority: 5 });
    expect(events()).toEqual([]);
    nexus.resume('subject');
    await nexus.idle();
    expect(events('end')).toEqual(['end premium', 'end standard', 'end low']);
  });

  test('a delayed pulse comes when due, and idle does not wait for one that is not', async () => {
    const { conduit, nexus, events, seen } = await stage(placement);
    await conduit.send(new Task('tomorrow'), { delayMs: 86_400_000 });
    await conduit.send(new Task('soon'), { delayMs: 10 });
    await seen('end soon');
    await nexus.idle();
    expect(events('begin')).toEqual(['begin soon']);
  });

  test('logs through the bus, with the pulse bound', async () => {
    const { conduit, nexus, lines } = await stage(placement, {}, { flows: [AuditFlow] });
    const task = new Task('a', { log: 'hello' });
    await conduit.send(task);
    await nexus.idle();
    expect(lines.filter(({ msg }) => msg === 'hello')).toMatchObject([
      {
        level: 30,
        label: 'a',
        flow: 'subject',
        pulseId: task.pulseId,
        correlationId: task.pulseId,
      },
    ]);
    expect(
      lines.filter(({ pulseType, msg }) => pulseType === 'Task' && msg === 'Pulse'),
    ).toHaveLength(1);
  });

  test('stop lets a running attempt finish and send, and refuses outside sends', async () => {
    const { conduit, nexus, seen, open, events } = await stage(placement);
    await conduit.send(new Task('a', { gate: 'a' }));
    await seen('begin a');
    const stopped = nexus.stop();
    expect(await failureOf(conduit.send(new Task('late')))).toMatchObject({ code: 'BUS_CLOSED' });
    open('a');
    expect(await stopped).toEqual({ undelivered: [] });
    expect(events()).toEqual(['begin a', 'end a']);
  });

  describe('features', () => worksWithFeatures(placement));
}
