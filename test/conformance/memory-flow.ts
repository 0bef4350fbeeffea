import { range, stateOf } from '../support/async';
import { failureOf } from '../support/bus';
import { Double, ScriptedBatch, Task } from './scripted';
import { stage, type Placement } from './stage';

/** What holds for every flow whose queue is in memory: inline or on a thread. */
export function behavesAsMemoryFlow(placement: Placement) {
  test('keeps the order of the calls, awaited or not, across retries', async () => {
    const { conduit, nexus, events } = await stage(placement, {
      capacity: 2,
      retry: { attempts: 2, delayMs: 1 },
    });
    await Promise.all(range(12).map((n) => conduit.send(new Task(`${n}`, { failures: n % 2 }))));
    await nexus.idle();
    expect(events('end')).toEqual(range(12).map((n) => `end ${n}`));
  });

  test('a busy key holds up no other, and neither a retry nor a priority reorders it', async () => {
    const { conduit, nexus, events, seen, open } = await stage(placement, {
      concurrency: 2,
      key: (task: Task) => task.script.key!,
      retry: { attempts: 2, delayMs: 1 },
    });
    await conduit.send(new Task('a1', { key: 'a', gate: 'a', failures: 1 }));
    await conduit.send(new Task('a2', { key: 'a' }));
    await conduit.send(new Task('a3', { key: 'a' }), { priority: 9 });
    await conduit.send(new Task('b1', { key: 'b' }));
    await seen('end b1');
    open('a');
    await nexus.idle();
    expect(events('end')).toEqual(['end b1', 'end a1', 'end a2', 'end a3']);
  });

  test('a full flow holds back its sender', async () => {
    const { conduit, seen, open } = await stage(placement, { capacity: 1 });
    await conduit.send(new Task('a', { gate: 'a' }));
    await seen('begin a');
    await conduit.send(new Task('b'));
    expect(conduit.trySend(new Task('refused'))).toBe(false);
    const waiting = conduit.send(new Task('c'));
    expect(await stateOf(waiting)).toBe('pending');
    open('a');
    await waiting;
    await seen('end c');
  });

  test('a flow that sends to itself goes on when it is full', async () => {
    const { conduit, nexus, seen, open, events } = await stage(placement, { capacity: 1 });
    await conduit.send(new Task('a', { gate: 'a', followUp: { label: 'c' } }));
    await seen('begin a');
    await conduit.send(new Task('b'));
    open('a');
    await nexus.idle();
    expect(events('end')).toEqual(['end a', 'end b', 'end c']);
  });

  test('ask gives the answer or the error', async () => {
    const { conduit } = await stage(placement);
    expect(await conduit.ask(new Double(21))).toBe(42);
    expect(await failureOf(conduit.ask(new Double(-1)))).toMatchObject({
      name: 'RangeError',
      code: 'NEGATIVE',
    });
  });

  test('sendAndWait waits for the whole chain, and gives its errors', async () => {
    const { conduit, events } = await stage(placement);
    await conduit.sendAndWait(new Task('a', { followUp: { label: 'b' } }));
    expect(events('end')).toEqual(['end a', 'end b']);
    const failing = new Task('c', { followUp: { label: 'd', script: { failures: 1 } } });
    expect(await failureOf(conduit.sendAndWait(failing))).toMatchObject({
      code: 'DELIVERY_FAILED',
      errors: [{ message: 'd failed' }],
    });
  });

  test('a batch is retried whole, and dead-lettered pulse by pulse', async () => {
    const options = { batch: { size: 2 }, retry: { attempts: 2, delayMs: 1 } };
    const { conduit, nexus, events, letters, stats } = await stage(
      placement,
      options,
      {},
      ScriptedBatch,
    );
    nexus.pause('subject');
    await conduit.sendAll(
      [...'abcde'].map((label) => new Task(label, { failures: label === 'c' ? 9 : 0 })),
    );
    nexus.resume('subject');
    await nexus.idle();
    expect(events()).toEqual(['batch ab', 'batch cd', 'batch cd', 'batch e']);
    expect(letters).toMatchObject([...'cd'].map((label) => ({ pulse: { label }, attempts: 2 })));
    expect(stats()).toEqual({ queued: 0, running: 0, handled: 3, retried: 2, deadLettered: 2 });
  });

  test('stop drains the backlog and its follow-ups', async () => {
    const { conduit, nexus, events } = await stage(placement, { capacity: 1 });
    const sends = [...'abc'].map((label) =>
      conduit.send(new Task(label, { followUp: { label: `${label}2` } })),
    );
    expect(await nexus.stop()).toEqual({ undelivered: [] });
    await Promise.all(sends);
    expect(events('end')).toHaveLength(6);
  });

  test('at its deadline, stop rejects waiting senders and returns what is left', async () => {
    const { conduit, nexus, seen } = await stage(placement, { capacity: 1 });
    await conduit.send(new Task('a', { hangs: 1 }));
    await seen('begin a');
    await conduit.send(new Task('b'));
    const waiting = failureOf(conduit.send(new Task('c')));
    const { undelivered } = await nexus.stop({ timeoutMs: 5 });
    expect(undelivered).toMatchObject(
      [...'abc'].map((label) => ({
        pulse: { label },
        flow: 'subject',
        reason: 'shutdown',
        attempts: label === 'a' ? 1 : 0,
      })),
    );
    expect(await waiting).toMatchObject({ code: 'BUS_CLOSED' });
  });

  test('a debounce leaves the last pulse of each key, and stop cuts it short', async () => {
    const { conduit, nexus, reports } = await stage(placement, {
      key: 'label',
      debounce: { ms: 3_600_000 },
    });
    await conduit.sendAll(['a', 'b', 'a'].map((label, payload) => new Task(label, { payload })));
    expect(await nexus.stop()).toEqual({ undelivered: [] });
    expect(reports.flatMap(({ details }) => details.payload ?? []).sort()).toEqual([1, 2]);
    expect(nexus.health().flows.subject!.superseded).toBe(1);
  });

  test('withdrawOnAbort takes back a pulse that waits, and aborts one that runs', async () => {
    const { conduit, nexus, seen, events, letters } = await stage(placement);
    const cancel = new AbortController();
    const tasks = [new Task('a', { hangs: 1 }), new Task('b')];
    await conduit.sendAll(tasks, { signal: cancel.signal, withdrawOnAbort: true });
    await seen('begin a');
    cancel.abort();
    await nexus.idle();
    expect(events()).toEqual(['begin a']);
    expect(letters).toMatchObject([{ reason: 'dropped' }, { reason: 'dropped' }]);
  });
}
