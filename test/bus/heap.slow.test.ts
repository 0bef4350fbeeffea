import { runScript } from '../support/process';

const refusal = expect.stringContaining('The heap of 192 MB is nearly full');

test.each([
  ['senders', refusal],
  ['delays', refusal],
  ['early', refusal],
  ['deferred', refusal],
  ['capacity', 'WARNED'],
  ['large', 'WARNED'],
])(
  'a small heap gets a refusal or a warning first, and can still stop: %s',
  async (kind, outcome) => {
    const nodeArgs = ['--max-old-space-size=192'];
    const { code, stdout } = await runScript('test/bus/fixtures/flood.ts', [kind], { nodeArgs });
    expect(code).toBe(0);
    expect(JSON.parse(stdout)).toEqual({ outcome, lost: 0 });
  },
);
