// A record that is damaged stands for a reader that has changed: either way the two disagree.
import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { pack, readJson, root } from '../packed.mjs';
import { checkAudit } from './audit.mjs';
import { installStoredApp } from './stored-app.mjs';
import { checkStored } from './stored.mjs';

const app = installStoredApp(pack());
const recordOf = (version, name) => readJson(root, 'released', version, `${name}.json`);

/** Checks a record of Redis after `damage`, which is given its keys by name, and all of them. */
async function problemsInRedis(version, damage, options) {
  const record = recordOf(version, 'redis');
  damage((name) => record.keys.find(({ key }) => key === `pulsebus:${name}`), record.keys);
  return (await checkStored(app, 'redis', record, options)).problems.join('\n');
}

function edit({ value }, field, from, to) {
  const index = value.indexOf(field) + 1;
  value[index] = value[index].replace(from, to);
}

/** Checks the record of format 1 after each `[row, from, to]` has edited the rows that it matches. */
async function problemsInPostgres(edits, options) {
  const record = recordOf('0.2.0', 'postgres');
  for (const [row, from, to] of edits) {
    const isEdited = (line) => line.startsWith('INSERT') && row.test(line);
    record.sql = record.sql.map((line) => (isEdited(line) ? line.replace(from, to) : line));
  }
  return (await checkStored(app, 'postgres', record, options)).problems.join('\n');
}

describe('the checks of stored data', { concurrency: true }, () => {
  test('a pulse or dead letter that is read in part fails', async () => {
    const problems = await problemsInRedis('0.1.0', (key) => {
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
    const problems = await problemsInRedis(
      '0.1.0',
      (key) => names.forEach((name) => (key(name).key += '-old')),
      { timeoutMs: 500 },
    );
    for (const flow of ['mail:envoyé', 'delayed', 'retrying'])
      assert.match(problems, new RegExp(`pulse "json" of flow ${flow} is lost`));
    assert.match(problems, /dead letter "json" of flow dead is lost/);
  });

  test('a delay that ends early, and a duplicate window that is gone, fail in Redis', async () => {
    const problems = await problemsInRedis('0.2.0', (key, keys) => {
      key('later:delayed').value[1] = '1';
      for (const each of keys) each.key = each.key.replace(':delayed:de:', ':old:');
    });
    assert.match(problems, /of flow later ran before it was due/);
    assert.match(problems, /pulse was not expected: {"flow":"delayed"/);
  });

  test('a lost subscription, and a lost pulse that was not yet due, fail in Redis', async () => {
    const names = ['@subscribers:published:é', '@flows', 'later:delayed'];
    const problems = await problemsInRedis(
      '0.2.0',
      (key) => names.forEach((name) => (key(name).key += '-old')),
      { timeoutMs: 500 },
    );
    assert.match(problems, /pulse "p2" of flow subscriber is lost/);
    assert.match(problems, /pulse "json" of flow later is lost/);
  });

  test('rows that are read in part, early, twice or out of order fail in PostgreSQL', async () => {
    const problems = await problemsInPostgres([
      [/'delayed'/, '19.99', '20'],
      [/'retrying'/, '"attempts": 1', '"attempts": 0'],
      [/'dead'/, 'E_ACCOUNT', 'E_OTHER'],
      [/'later'/, /'20\d\d-/g, "'2000-"],
      [/pulsebus_sent/, /.*/, ''],
      // The stored key of the number 7 becomes another.
      [/'keyed\/keyed'/, '7902699b', '00000000'],
    ]);
    assert.match(problems, /pulse "json" of flow delayed has content .*total: 20/);
    assert.match(problems, /pulse "json" of flow retrying has attempt 1, not 2/);
    assert.match(problems, /dead letter "json" of flow dead has thrown .*E_OTHER/);
    assert.match(problems, /pulse "json" of flow later ran before it was due/);
    assert.match(problems, /pulse was not expected: {"flow":"done"/);
    assert.match(problems, /One key's pulses ran as \[74,72,73/);
  });

  test('rows that are left behind fail in PostgreSQL', async () => {
    const rows = /'(later|running|dead|keyed\/keyed)', -?\d+, '{|pulsebus_subscription/;
    const problems = await problemsInPostgres([[rows, /.*/, '']], { timeoutMs: 500 });
    for (const flow of ['later', 'running'])
      assert.match(problems, new RegExp(`pulse "json" of flow ${flow} is lost`));
    assert.match(problems, /pulse "a1" of flow keyed is lost/);
    assert.match(problems, /pulse "p2" of flow subscriber is lost/);
    assert.match(problems, /dead letter "json" of flow dead is lost/);
  });

  test('an audit trail that does not verify, or cannot be continued, fails', async () => {
    const [plain, keyed] = recordOf('0.2.0', 'audit');
    const [first] = Object.keys(plain.files);
    plain.files[first] = plain.files[first].replace('ada', 'eve');
    keyed.key = 'another key';
    const problems = (await checkAudit(app, [plain, keyed])).problems.join('\n');
    assert.match(problems, /trail without a key does not verify as it did/);
    assert.match(problems, /trail with a key was not continued: .*key/);
  });
});
