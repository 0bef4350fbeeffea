import { pipeline, type Pipeline } from 'pulsebus/pipeline';
import { gate, range, settle, stateOf } from '../../support/async';
import { Image, imageMaker, manualStep, numbers, until } from './support';

const images = pipeline<Image>();

test('an async disposal holds the slot, and the run waits for it', async () => {
  const disposal = gate();
  const work = jest.fn();
  const item = { [Symbol.asyncDispose]: () => disposal.opened };
  const done = pipeline().forEach(work, { dispose: true }).run([item, null, 5, {}]);
  expect(await stateOf(done)).toBe('pending');
  expect(work).toHaveBeenCalledTimes(1);
  disposal.open();
  expect((await done).stages[0]).toMatchObject({ done: 4 });
});

test('a disposal that throws fails the run, and the rest are still disposed of', async () => {
  const bad = { [Symbol.asyncDispose]: () => Promise.reject('stuck') };
  const good = new Image(0);
  const done = pipeline().forEach(String, { dispose: true }).run([bad, good]);
  await expect(done).rejects.toMatchObject({ item: bad, cause: 'stuck' });
  expect(good.disposals).toBe(1);
});

test('retries and onError see the item before it is disposed of', async () => {
  const image = new Image(0);
  const seen: number[] = [];
  const look = () => seen.push(image.disposals);
  const retry = { attempts: 2, delayMs: 0 };
  await images
    .map(() => Promise.reject(look()), { retry, onError: look, dispose: true })
    .run([image]);
  expect([seen, image.disposals]).toEqual([[0, 0, 0], 1]);
});

test('a filter disposes only of what it does not pass on', async () => {
  const { make, disposals } = imageMaker();
  await numbers
    .map(make)
    .filter(({ id }) => id === 1, { dispose: true })
    .run(range(3));
  expect(disposals()).toEqual([1, 0, 1]);
});

test('a broadcast item is disposed of once, after the last branch', async () => {
  const image = new Image(0);
  const slow = manualStep<Image>();
  const quick = images.map((same) => same).forEach(() => {}, { dispose: true });
  const done = images
    .broadcast(
      quick,
      quick,
      images.batch({ size: 2 }).forEach(([one], context) => slow.work(one!, context)),
    )
    .run([image]);
  await settle();
  expect(image.disposals).toBe(0);
  slow.finishAll();
  await done;
  expect(image.disposals).toBe(1);
});

test('a cancellation disposes of all that is on its way, wherever it waits', async () => {
  const { made, make, disposals } = imageMaker();
  const late = gate();
  const save = manualStep<Image[]>();
  const run = numbers
    .flatMap(
      async (id) => {
        if (id === 1) await late.opened;
        return range(500).map(make);
      },
      { concurrency: 2 },
    )
    .filter(async () => true)
    .fork()
    .when(({ id }) => id % 2 === 0, images.filter(Boolean))
    .otherwise()
    .batch({ size: 3 })
    .forEach(save.work, { dispose: true })
    .start();
  await Promise.all([run.send(0), run.send(1), settle()]);
  run.cancel('stop');
  await settle();
  late.open();
  await expect(run.completion).rejects.toBe('stop');
  expect(made).toHaveLength(1000);
  expect(disposals()).toEqual(made.map(() => 1));
});

test('the members of nested arrays are disposed of, even in one that holds itself', async () => {
  const image = new Image(0);
  const nested: unknown[] = [[image]];
  nested.push(nested);
  await pipeline()
    .forEach(() => {}, { dispose: true })
    .run([nested]);
  expect(image.disposals).toBe(1);
});

describe('a broadcast item outlives the slowest branch, and goes once', () => {
  const batches = pipeline<Image[]>();
  const use = () => {};
  const dispose = true;

  test.each<[string, Pipeline<Image[], unknown>]>([
    ['taken out of its batch', batches.flatMap((batch) => batch).forEach(use, { dispose })],
    ['picked from its batch', batches.map(([first]) => first).forEach(use, { dispose })],
    ['put in another array', batches.map((batch) => [...batch, 1]).forEach(use, { dispose })],
    ['passed on by a map that disposes', batches.map((batch) => batch, { dispose })],
  ])('%s', async (_, quick) => {
    const image = new Image(0);
    const slow = manualStep<Image[]>();
    const done = batches.broadcast(quick, batches.forEach(slow.work, { dispose })).run([[image]]);
    await settle();
    expect(image.disposals).toBe(0);
    slow.finishAll();
    await done;
    expect(image.disposals).toBe(1);
  });

  test('batched and unbatched in one branch', async () => {
    const { make, disposals } = imageMaker();
    const slow = manualStep<Image>();
    const done = numbers
      .map(make)
      .broadcast(
        images.batch({ size: 2 }).flatMap((batch) => batch),
        images.map(slow.work),
      )
      .forEach(use, { dispose })
      .run(range(3));
    await settle();
    expect(disposals()).toEqual([0, 0, 0]);
    slow.finishAll();
    await done;
    expect(disposals()).toEqual([1, 1, 1]);
  });
});

describe('an item is disposed of once, and not before its last use', () => {
  class Viewer {
    readonly #image: Image;
    constructor(image: Image) {
      this.#image = image;
    }
    get image() {
      return this.#image;
    }
  }
  const use = () => {};
  const wrappers: [string, (image: Image) => unknown][] = [
    ['itself', (image) => image],
    ['a field', (image) => ({ nested: { image } })],
    ['a Map', (image) => new Map([['key', [image]]])],
    ['a private field', (image) => new Viewer(image)],
    ['a closure', (image) => () => image],
    ['a value too large to search', (image) => ({ rows: range(2000), last: { image } })],
  ];

  async function disposalsWhileHeld(
    build: (last: Pipeline<any, never>) => Pipeline<Image, unknown>,
  ) {
    const image = new Image(0);
    const slow = manualStep<unknown>();
    const done = build(pipeline().forEach(slow.work)).run([image]);
    await until(() => slow.seen.length > 0);
    const whileHeld = image.disposals;
    slow.finishAll();
    await done;
    return [whileHeld, image.disposals];
  }

  test.each(wrappers)('when another branch holds it as %s', async (_, wrap) => {
    const quick = images.forEach(use, { dispose: true });
    const counts = await disposalsWhileHeld((last) =>
      images.broadcast(quick, images.map(wrap).balance(last)),
    );
    expect(counts).toEqual([0, 1]);
  });

  test.each(wrappers.slice(0, 3))(
    'when the step that disposes passes it on as %s',
    async (_, wrap) => {
      const counts = await disposalsWhileHeld((last) =>
        images.flatMap((image) => [wrap(image), wrap(image)], { dispose: true }).balance(last),
      );
      expect(counts).toEqual([0, 1]);
    },
  );

  test('but a result that cannot refer to it does not keep it open', async () => {
    const summary = ({ id }: Image) => ({ id, at: new Date(), bytes: Buffer.alloc(1) });
    const counts = await disposalsWhileHeld((last) =>
      images.broadcast(
        images.map(() => new URL('file:///'), { dispose: true }).balance(last),
        images.map(summary).balance(last),
      ),
    );
    expect(counts).toEqual([1, 1]);
  });

  test('when a step replaces the members of its batch in place', async () => {
    const { make, disposals } = imageMaker();
    await numbers
      .batch({ size: 2 })
      .map((batch: unknown[]) => Object.assign(batch, (batch as number[]).map(make)))
      .forEach(use, { dispose: true })
      .run(range(3));
    expect(disposals()).toEqual([1, 1, 1]);
  });

  test.each(['reads to the end', 'leaves early'])('when a loop over iterate %s', async (how) => {
    const { made, make, disposals } = imageMaker();
    const outputs = numbers
      .map(make)
      .map((image) => image, { dispose: true })
      .iterate(range(3));
    for await (const image of outputs) {
      await settle();
      expect(image.disposals).toBe(0);
      if (how === 'leaves early') break;
    }
    expect(disposals()).toEqual(made.map(() => 1));
  });
});

describe('a skipped item', () => {
  const skipping = (
    chain: Pipeline<number, Image>,
    work: (image: Image) => unknown,
    dispose?: false,
  ) =>
    chain
      .map((image) => (image.id === 1 ? Promise.reject('bad') : work(image)), {
        onError() {},
        dispose,
      })
      .forEach(() => {}, { dispose: true });

  test('that a step made is disposed of, unless the step that skips it only borrows it', async () => {
    for (const [dispose, expected] of [
      [undefined, 1],
      [false, 0],
    ] as const) {
      const { make, disposals } = imageMaker();
      await skipping(numbers.map(make), (image) => image, dispose).run([1]);
      expect(disposals()).toEqual([expected]);
    }
  });

  test('that the caller gave is disposed of only by a map that passes its items on', async () => {
    for (const [work, expected] of [
      [(image: Image) => image, [1, 1]],
      [({ id }: Image) => new Image(id), [0, 0]],
    ] as const) {
      const { make, disposals } = imageMaker();
      await skipping(images as never, work).run([make(0), make(1)] as never);
      expect(disposals()).toEqual(expected);
    }
  });

  test('inside a disposable wrapper is left to the wrapper', async () => {
    const { make, disposals } = imageMaker();
    await numbers
      .map(make)
      .map((image) => ({ image, [Symbol.dispose]: () => image[Symbol.dispose]() }))
      .forEach(() => Promise.reject('bad'), { onError() {}, dispose: true })
      .run([0]);
    expect(disposals()).toEqual([1]);
  });
});

test('a filter without the option keeps what it drops open, and warns once', async () => {
  const warning = jest.spyOn(process, 'emitWarning').mockImplementation();
  const { make, disposals } = imageMaker();
  await numbers
    .map(make)
    .filter(({ id }) => id === 0, { name: 'first' })
    .forEach(() => {}, { dispose: true })
    .run(range(3));
  expect(disposals()).toEqual([1, 0, 0]);
  expect(warning.mock.calls).toEqual([[expect.stringContaining('"first"'), 'PulseBusWarning']]);
  warning.mockRestore();
});

describe('leaving the loop disposes of what a disposing filter had passed on', () => {
  type Rest = (passed: Pipeline<number, Image>) => Pipeline<number, unknown>;
  test.each<[string, Rest]>([
    ['as the last step', (passed) => passed],
    ['before a batch', (passed) => passed.batch({ size: 1, capacity: 4 })],
    ['before another filter', (passed) => passed.filter(() => true)],
    ['before a map that wraps it', (passed) => passed.map((image) => ({ image }))],
  ])('%s', async (_name, rest) => {
    const { make, disposals } = imageMaker();
    const passed = numbers.map(make).filter(() => true, { dispose: true });
    const outputs = rest(passed).iterate(range(50))[Symbol.asyncIterator]();
    await outputs.next();
    await settle();
    await outputs.return!();
    const [received, ...others] = disposals();
    expect(received).toBe(0);
    expect(new Set(others)).toEqual(new Set([1]));
  });
});
