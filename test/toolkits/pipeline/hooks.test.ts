import type { PipelineRun, PipelineStats } from 'pulsebus/pipeline';
import { gate, range, settle } from '../../support/async';
import { ascending, manualStep, numbers, stage } from './support';

afterEach(() => jest.restoreAllMocks());

test('onItemDone reports inputs that were filtered out, skipped or came to nothing', async () => {
  const done: number[] = [];
  const outputs = await numbers
    .filter((number) => number !== 0)
    .map((number) => (number === 1 ? Promise.reject('skip') : number), { onError() {} })
    .flatMap((number) => (number === 2 ? [] : [number]))
    .collect(range(4), { onItemDone: (number) => done.push(number) });
  expect([outputs, ascending(done)]).toEqual([[3], range(4)]);
});

test('onProgress gets the last stats of a run that failed', async () => {
  const reports: PipelineStats[] = [];
  const done = numbers
    .forEach(() => settle().then(() => Promise.reject('boom')), { name: 'save' })
    .run(range(3), { onProgress: (stats) => reports.push(stats) });
  await expect(done).rejects.toMatchObject({ cause: 'boom' });
  expect(stage(reports.at(-1)!, 'save')).toMatchObject({ failed: 1, cancelled: 2, running: 0 });
});

test('a hook may wait for the end of its own run', async () => {
  const run: PipelineRun<number> = numbers.map(String).start({ onItemDone: () => run.complete() });
  await run.send(1);
  expect(stage(await run.completion, 'String').done).toBe(1);
});

test('a hook that rejects fails a run that is still going', async () => {
  const step = manualStep<number>();
  const done = numbers.map(step.work).run(range(2), { onItemDone: () => Promise.reject('boom') });
  await settle();
  void step.finish(0);
  await expect(done).rejects.toMatchObject({ stage: 'onItemDone', item: 0, cause: 'boom' });
});

test('a hook that rejects after the run has completed becomes a warning', async () => {
  const warning = jest.spyOn(process, 'emitWarning').mockImplementation();
  const receipt = gate();
  await numbers.run([1], { onItemDone: () => receipt.opened });
  receipt.fail(new Error('no receipt'));
  await settle();
  expect(warning.mock.calls).toEqual([
    ['"pipeline" failed at "onItemDone": no receipt', expect.anything()],
  ]);
});

test('onItemDone gets the error of an input that was skipped, wholly or in part', async () => {
  const outcomes = new Map<number, unknown>();
  const skip = { onError() {} };
  await numbers
    .flatMap((number) => [number * 10, number * 10 + 1])
    .map((part) => (part === 1 ? Promise.reject('bad part') : part), { name: 'check', ...skip })
    .batch({ size: 3 })
    .forEach((batch) => batch.includes(30) && Promise.reject('bad batch'), {
      name: 'save',
      ...skip,
    })
    .run(range(5), {
      onItemDone: (input, error) => outcomes.set(input, error && [error.stage, error.cause]),
    });
  expect(range(5).map((input) => outcomes.get(input))).toEqual([
    ['check', 'bad part'],
    undefined,
    ['save', 'bad batch'],
    ['save', 'bad batch'],
    undefined,
  ]);
  expect(outcomes.size).toBe(5);
});
