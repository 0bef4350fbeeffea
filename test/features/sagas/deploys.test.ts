import { pulse, Pulse, type Transport } from 'pulsebus';
import { memoryTransport } from 'pulsebus/testing';
import { flowOf } from '../../support/bus';
import { Begin, fail, makeSagaBus, Next, scriptedSaga, until, type Script } from './support';

/** One release of a service whose command and undo have this version. */
async function deploy(transport: Transport, version: 1 | 2) {
  @pulse({ type: 'work', version, upgrade: version === 2 ? { 1: (fields) => fields } : undefined })
  class Work extends Pulse {
    constructor(readonly word: string) {
      super();
    }
  }
  const seen: unknown[] = [];
  const script: Script = {
    undo: (saga) => saga.undoWith(new Work('undo')),
    command: (saga) => saga.send(new Work('command'), { onFailure: 'failed' }),
    compensate: (saga) => saga.compensate(),
    failed: (saga) => seen.push((saga.failure!.pulse as Work).word),
  };
  const work = ({ word }: Work) => (word === 'command' ? fail() : seen.push(word));
  const bus = makeSagaBus(scriptedSaga(script), { transport }, [
    flowOf(Work, work, { name: 'work', durable: true }),
  ]);
  await bus.nexus.start();
  return { ...bus, seen };
}

/** Has the new release take the first step, and then leaves the saga's queue to the old one. */
async function beginOnNewer(word: string) {
  const transport = memoryTransport();
  const newer = await deploy(transport, 2);
  newer.nexus.pause('work');
  await newer.conduit.send(new Begin('a', word));
  await until(() => newer.nexus.sagas.get('subject', 'a'));
  newer.nexus.pause('subject');
  newer.nexus.resume('work');
  const older = await deploy(transport, 1);
  if (word === 'undo') await older.conduit.send(new Next('a', 'compensate'));
  return { older, newer };
}

test.each(['undo', 'command'])('an old replica leaves a newer %s to a new one', async (word) => {
  const { older, newer } = await beginOnNewer(word);
  await until(() => older.nexus.health().problems.some((one) => one.includes('newer version')));
  await older.nexus.stop();
  newer.nexus.resume('subject');
  await newer.nexus.idle();

  expect({ older: older.seen, newer: newer.seen }).toEqual({ older: [], newer: [word] });
});

test('an undo that no running process can read leaves its instance stuck', async () => {
  const { older, newer } = await beginOnNewer('undo');
  await newer.nexus.stop();
  await older.nexus.idle();

  expect(await older.nexus.sagas.get('subject', 'a')).toMatchObject({ status: 'stuck', undos: 1 });
});
