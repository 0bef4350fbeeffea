import { RetryLater, type FlowContext } from 'pulsebus';
import { range, settle } from '../support/async';
import { Ping, startBus } from '../support/bus';
import { subject, until, type Store } from './store';

/** What holds on a transport that keeps keys in order. */
export function keepsKeysInOrder(store: Store) {
  const key = ({ n }: Ping) => n % 3;
  const byKey = (numbers: number[]) =>
    range(3).map((rest) => numbers.filter((n) => n % 3 === rest));

  test('through retries and RetryLater, across processes', async () => {
    const got: number[] = [];
    const handle = async ({ n }: Ping, { attempt, postponed }: FlowContext) => {
      await settle();
      if (n % 7 === 0 && attempt === 1) throw new Error('no');
      if (n % 5 === 0 && postponed === 0) throw new RetryLater(10);
      got.push(n);
    };
    const options = { key, concurrency: 4, retry: { attempts: 2, delayMs: 10 } };
    const start = () => startBus([subject(handle, options)], store.bus());
    const [{ conduit }] = [await start(), await start()];
    await conduit.sendAll(range(30).map((n) => new Ping(n)));
    await until(() => got.length === 30);
    expect(byKey(got)).toEqual(byKey(range(30)));
  });

  test('when old code sends with no key, in turn with the new', async () => {
    const got: number[] = [];
    const handle = async ({ n }: Ping) => {
      if (n % 2 === 0) await settle();
      got.push(n);
    };
    const old = await startBus([subject()], store.bus({ consume: false }));
    const next = await startBus([subject(handle, { key, concurrency: 8 })], store.bus());
    next.nexus.pause('subject');
    for (const n of range(60)) {
      await (n % 4 < 2 ? old : next).conduit.send(new Ping(n));
      if (n === 30) next.nexus.resume('subject');
    }
    await next.nexus.idle();
    expect(byKey(got)).toEqual(byKey(range(60)));
  });

  test('when the flow is renamed', async () => {
    const got: number[] = [];
    const handle = ({ n }: Ping) => settle().then(() => got.push(n));
    const old = await startBus([subject(handle, { key, concurrency: 3 })], store.bus());
    await old.conduit.sendAll(range(15).map((n) => new Ping(n)));
    const renamed = { key, concurrency: 3, name: 'renamed', formerNames: ['subject'] };
    const next = await startBus([subject(handle, renamed)], store.bus());
    for (const n of range(15)) await (n % 2 ? old : next).conduit.send(new Ping(15 + n));
    await next.nexus.idle();
    expect(byKey(got)).toEqual(byKey(range(30)));
  });
}
