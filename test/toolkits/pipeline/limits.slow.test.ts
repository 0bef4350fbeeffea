import { runScript } from '../../support/process';

test.each([
  ['waiting sends', /^RUN_FULL: \d+ items already wait/],
  ['an unbounded step', /^warned: The pipeline step "never" holds \d+ items/],
  ['unbounded concurrency', /^warned: The pipeline step "never" holds \d+ items/],
  ['collect', /^warned: A pipeline has collected \d+ outputs/],
  ['a pump', /^PUMP_FULL: The pump holds \d+ messages/],
  ['waiting writes', /^BUS_FULL: \d+ writes already wait/],
  ['an unbounded channel', /^warned: A Channel holds \d+ items/],
])(
  'a refusal or a warning comes before the heap runs out: %s',
  async (queue, outcome) => {
    const { stdout } = await runScript('test/toolkits/pipeline/fixtures/fill-heap.ts', [queue], {
      nodeArgs: ['--max-old-space-size=128'],
    });
    expect(stdout).toMatch(outcome);
    expect(stdout).toContain('The heap of 128 MB is nearly full.');
  },
  60_000,
);
