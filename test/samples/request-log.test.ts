import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { range } from '../support/async';
import { runScript, startScript, tempFolder } from '../support/process';

const script = 'samples/request-log/main.ts';

test('concurrent requests are all in the file, in order, after SIGTERM', async () => {
  const file = join(tempFolder(), 'requests.log');
  const { child, printed, ended } = startScript(script, ['--port', '0', '--file', file]);
  const [address] = await printed(/http:\/\/127\.0\.0\.1:\d+(?=,)/);

  const answers = await Promise.all(
    range(100).map(async (n) => (await fetch(`${address}/item/${n}`)).text()),
  );
  child.kill('SIGTERM');
  expect(await ended).toMatchObject({ code: 0, stderr: '' });

  const lines = readFileSync(file, 'utf8')
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(lines.map(({ number }) => number)).toEqual(range(100).map((n) => n + 1));
  for (const { number, url } of lines)
    expect(answers[Number(url.replace('/item/', ''))]).toBe(`Request ${number}\n`);
});

test('a file that cannot be written, or a bad port, gets one line', async () => {
  const file = join(tempFolder(), 'missing', 'requests.log');
  expect(await runScript(script, ['--port', '0', '--file', file])).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^ENOENT.*requests\.log'\n$/),
  });
  expect(await runScript(script, ['--port', 'http'])).toMatchObject({
    code: 1,
    stderr: '--port takes a number from 0 to 65535, but got "http".\n',
  });
});
