import assert from 'node:assert/strict';
import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { checkExamples } from '../examples.mjs';
import { linkApp, pack, readJson, root } from '../packed.mjs';

const released = readJson(root, 'released/0.1.0/examples.json');

test('a released example fails when the package behaves differently', async () => {
  const app = linkApp(pack());
  const sabotage = `\nrequire('./index.js').Nexus.prototype.start = () => process.exit(0);`;
  appendFileSync(join(app, 'node_modules/pulsebus/dist/index.js'), sabotage);
  const sending = released.filter(({ page }) => page === 'docs/sending.md');
  const { problems } = await checkExamples(app, 'manual', sending);
  assert.match(problems.join('\n'), /^docs\/sending\.md:\d+: did not print/);
});

test('an example fails when it does not compile, throws, or prints something else', async () => {
  const blocks = [
    `import { Pulse } from 'pulsebus';\nconsole.log(Pulse.name); // → Pulse`,
    `export {};\nimport type { Gone } from 'pulsebus';`,
    `throw new Error('Broken');`,
    `console.log('one'); // → two`,
  ].map((code, index) => ({ page: 'page.md', line: index * 10, code }));
  const { problems } = await checkExamples(linkApp(pack()), 'manual', blocks);
  assert.equal(problems.length, 3);
  assert.match(problems[0], /^page\.md:12: .* no exported member 'Gone'/);
  assert.match(problems[1], /^page\.md:20: failed \(1\).*Broken/s);
  assert.match(problems[2], /^page\.md:30: did not print "two"/);
});
