import fc from 'fast-check';
import { pipeline, type Pipeline, type StepOptions } from 'pulsebus/pipeline';
import { range } from '../../support/async';
import { ascending, imageMaker, numbers, type Image } from './support';

type Options = Pick<StepOptions<never>, 'concurrency' | 'capacity' | 'ordered'>;
type Step =
  | { kind: 'map' | 'filter' | 'flatMap'; options: Options; delays: number[] }
  | { kind: 'batch'; size: number; onDemand: boolean }
  | { kind: 'fork' | 'broadcast' | 'balance'; left: Step[]; right: Step[] };

const small = fc.integer({ min: 1, max: 4 });
const { steps: someSteps } = fc.letrec<{ steps: Step[]; step: Step }>((tie) => ({
  steps: fc.array(tie('step'), { maxLength: 3 }),
  step: fc.oneof(
    { maxDepth: 2, depthIdentifier: 'branches' },
    fc.record({
      kind: fc.constantFrom('map', 'filter', 'flatMap'),
      options: fc.record(
        { concurrency: small, capacity: small, ordered: fc.boolean() },
        { requiredKeys: [] },
      ),
      delays: fc.array(fc.nat(5), { minLength: 1, maxLength: 4 }),
    }),
    fc.record({ kind: fc.constant('batch'), size: small, onDemand: fc.boolean() }),
    fc.record({
      kind: fc.constantFrom('fork', 'broadcast', 'balance'),
      left: tie('steps'),
      right: tie('steps'),
    }),
  ),
}));
const settings = { seed: 6, numRuns: 300 };

// An item is its input's number times 1,000, plus a tag that the steps change.
const inputOf = (item: number) => Math.floor(item / 1000);
const retag = (item: number) => inputOf(item) * 1000 + ((item * 7 + 3) % 997);
const keeps = (item: number) => item % 5 !== 0;
const goesLeft = (item: number) => item % 3 === 0;
const split = (item: number) => [item, retag(item)].slice(0, item % 3);

/** Gives `value` at once, after some microtasks, or after a turn of the event loop. */
function after<T>(delays: number[], item: number, value: T): T | Promise<T> {
  const delay = delays[(item + inputOf(item)) % delays.length]!;
  if (delay === 0) return value;
  if (delay === 5) return new Promise((resolve) => setImmediate(resolve, value));
  return range(delay * 3).reduce((promise) => promise.then(), Promise.resolve(value));
}

function build(steps: Step[]): Pipeline<number, number> {
  return steps.reduce((chain, step) => {
    if (step.kind === 'batch') {
      return chain.batch({ size: step.size, onDemand: step.onDemand }).flatMap((batch) => batch);
    }
    if ('left' in step) {
      const [left, right] = [build(step.left), build(step.right)];
      if (step.kind === 'fork') return chain.fork().when(goesLeft, left).otherwise(right);
      // Which branch an item takes is not promised, so both must be alike.
      return step.kind === 'balance' ? chain.balance(left, left) : chain.broadcast(left, right);
    }
    const { kind, options, delays } = step;
    if (kind === 'map') return chain.map((item) => after(delays, item, retag(item)), options);
    if (kind === 'filter') return chain.filter((item) => after(delays, item, keeps(item)), options);
    return chain.flatMap(async function* (item) {
      for (const part of split(item)) yield await after(delays, part, part);
    }, options);
  }, numbers);
}

function model(steps: Step[], inputs: number[]): number[] {
  return steps.reduce((items, step) => {
    if (step.kind === 'batch') return items;
    if (!('left' in step)) {
      if (step.kind === 'map') return items.map(retag);
      return step.kind === 'filter' ? items.filter(keeps) : items.flatMap(split);
    }
    if (step.kind === 'balance') return model(step.left, items);
    const isFork = step.kind === 'fork';
    const lefts = items.filter((item) => !isFork || goesLeft(item));
    const rights = items.filter((item) => !isFork || !goesLeft(item));
    return [...model(step.left, lefts), ...model(step.right, rights)];
  }, inputs);
}

const keepsOrder = (step: Step) =>
  step.kind === 'batch' || ('options' in step && step.options.ordered !== false);
const someInputs = fc.nat(40).map((count) => range(count).map((index) => index * 1001));

test('a random pipeline gives what arrays give, and reports each input done once', () =>
  fc.assert(
    fc.asyncProperty(someSteps, someInputs, async (steps, inputs) => {
      const done: number[] = [];
      const outputs: number[] = [];
      const late: number[] = [];
      const { stages } = await build(steps)
        .forEach((item) => {
          outputs.push(item);
          if (done.some((input) => inputOf(input) === inputOf(item))) late.push(item);
        })
        .run(inputs, { onItemDone: (input) => done.push(input) });
      const expected = model(steps, inputs);
      expect(ascending(outputs)).toEqual(ascending(expected));
      if (steps.every(keepsOrder)) expect(outputs).toEqual(expected);
      expect([ascending(done), late]).toEqual([inputs, []]);
      expect(stages.filter((one) => one.queued + one.running + one.cancelled > 0)).toEqual([]);
    }),
    settings,
  ));

test('iterate gives the same outputs', () =>
  fc.assert(
    fc.asyncProperty(someSteps, someInputs, async (steps, inputs) => {
      const outputs: number[] = [];
      for await (const item of build(steps).iterate(inputs)) outputs.push(item);
      expect(ascending(outputs)).toEqual(ascending(model(steps, inputs)));
    }),
    settings,
  ));

test('flushes cut a last batch exactly, whatever lies before it', () =>
  fc.assert(
    fc.asyncProperty(someSteps, fc.array(someInputs, { maxLength: 4 }), async (steps, groups) => {
      const batches: number[][] = [];
      const run = build(steps)
        .batch({ size: 100_000 })
        .forEach((batch) => batches.push(ascending(batch)))
        .start();
      for (const group of groups) {
        for (const input of group) void run.send(input);
        run.flush();
      }
      await run.complete();
      const expected = groups.map((group) => ascending(model(steps, group)));
      expect(batches).toEqual(expected.filter((batch) => batch.length > 0));
    }),
    settings,
  ));

/** The same shapes over images, which the steps pass on, wrap, repeat, drop and skip. */
function passing(steps: Step[], use: (image: Image) => Image): Pipeline<Image, Image> {
  return steps.reduce((chain, step) => {
    if (step.kind === 'batch')
      return chain.batch({ size: step.size }).flatMap((batch) => batch.map(use));
    if ('left' in step) {
      const [left, right] = [passing(step.left, use), passing(step.right, use)];
      if (step.kind !== 'fork') return chain[step.kind](left, right);
      return chain
        .fork()
        .when((image) => after([0, 2], use(image).id, goesLeft(image.id)), left)
        .otherwise(right);
    }
    const { kind, delays } = step;
    const later = <T>(image: Image, result: () => T) => {
      const wait = after(delays, use(image).id, undefined);
      return wait ? wait.then(() => (use(image), result())) : result();
    };
    const options = { ...step.options, dispose: delays.length > 2 || undefined, onError() {} };
    if (kind === 'filter') {
      const test = (image: Image) => later(image, () => keeps(image.id));
      return chain.filter(test, { ...options, dispose: true });
    }
    if (kind === 'flatMap') {
      return chain.flatMap(async function* (image) {
        yield await later(image, () => image);
        if (image.id % 7 === 0) throw new Error('skip the rest');
        if (image.id % 3 === 0) yield await later(image, () => image);
      }, options);
    }
    const wrap = (image: Image) => (image.id % 11 === 0 ? Promise.reject('skip') : { image });
    return chain
      .map((image) => later(image, () => wrap(image)), options)
      .map(({ image }) => later(image, () => image), step.options);
  }, pipeline<Image>());
}

test('however a run ends, every image is disposed of once, and never while in use', () =>
  fc.assert(
    fc.asyncProperty(
      someSteps,
      fc.constantFrom('completes', 'fails', 'is cancelled'),
      fc.nat(8),
      async (steps, ending, moment) => {
        const { made, make, disposals } = imageMaker();
        const usedTooLate: number[] = [];
        const use = (image: Image) => (image.disposals > 0 && usedTooLate.push(image.id), image);
        const controller = new AbortController();
        let saved = 0;
        const save = async (batch: Image[]) => {
          await after([5, 1], saved, undefined);
          batch.forEach(use);
          if (saved++ !== moment || ending === 'completes') return;
          if (ending === 'fails') throw new Error('boom');
          controller.abort(new Error('boom'));
        };
        const error = await numbers
          .map((id) => after([1, 0, 4], id, make(id)), { concurrency: 3 })
          .balance(passing(steps, use))
          .batch({ size: 2 })
          .forEach(save, { dispose: true, concurrency: 2 })
          .run(range(ending === 'completes' ? 25 : 2000), { signal: controller.signal })
          .then(() => 'none', String);
        expect(error).toMatch(ending === 'completes' ? 'none' : 'boom');
        expect([usedTooLate, disposals()]).toEqual([[], made.map(() => 1)]);
      },
    ),
    { ...settings, numRuns: 150 },
  ));
