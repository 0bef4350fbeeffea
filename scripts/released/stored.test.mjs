// A record that is damaged stands for a reader that has changed: either way the two disagree.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { linkApp, pack, readJson, root } from '../packed.mjs';
import { checkStored } from './stored.mjs';

const app = linkApp(pack());

/** Checks the first release's record after `damage`, which is given its keys by name. */
async function problemsAfter(damage, options) {
  const record = readJson(root, 'released/0.1.0/redis.json');
  damage((name) => record.keys.find(({ key }) => key === `pulsebus:${name}`));
  return (await checkStored(app, record, options)).problems.join('\n');
}

function edit({ value }, field, from, to) {
  const index = value.indexOf(field) + 1;
  value[index] = value[index].replace(from, to);
}

test('a pulse or dead letter that is read in part fails', async () => {
  const problems = await problemsAfter((key) => {
    edit(key('mail%003aenvoy%00e9:1'), 'data', '19.99', '20');
    key('mail%003aenvoy%00e9:prioritized').value = ['1', '1', '2', '2', '3', '3'];
    edit(key('delayed:1'), 'data', 'causationId', 'cause');
    edit(key('retrying:1'), 'atm', '1', '0');
    edit(key('running:1'), 'data', '"version":1', '"version":999');
    edit(key('dead:1'), 'failedReason', 'E_ACCOUNT', 'E_OTHER');
  });
  assert.match(problems, /pulse "json" of flow mail:envoyé has content .*total: 20/);
  assert.match(problems, /waiting pulses ran as \[json,cloned,circular\]/);
  assert.match(problems, /pulse "json" of flow delayed has causationId undefined/);
  assert.match(problems, /pulse "json" of flow retrying has attempt 1, not 2/);
  assert.match(problems, /pulse "json" of flow running is lost/);
  assert.match(problems, /dead letter "json" of flow dead has thrown .*E_OTHER/);
});

test('pulses under keys that are no longer read fail', async () => {
  const names = [
    'mail%003aenvoy%00e9:prioritized',
    'delayed:delayed',
    'retrying:delayed',
    'dead:failed',
  ];
  const problems = await problemsAfter(
    (key) => names.forEach((name) => (key(name).key += '-old')),
    { timeoutMs: 500 },
  );
  for (const flow of ['mail:envoyé', 'delayed', 'retrying'])
    assert.match(problems, new RegExp(`pulse "json" of flow ${flow} is lost`));
  assert.match(problems, /dead letter "json" of flow dead is lost/);
});
