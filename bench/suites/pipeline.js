// Sync map, async map (4 at once, in order), filter, batch of 100, async sink.
import assert from 'node:assert/strict';

const ITEMS = 500_000;
const WARM_UP_ITEMS = 100_000;
const CONCURRENCY = 4;
const BATCH = 100;

const triple = (number) => number * 3;
const increment = async (number) => number + 1;
const isEven = (number) => number % 2 === 0;

function* numbers(count) {
  for (let number = 0; number < count; number++) yield number;
}

/** Times `run(source, sink)`, and checks that the sink got every item, in order and in batches. */
async function itemsPerSecond(run) {
  let seconds;
  for (const count of [WARM_UP_ITEMS, ITEMS]) {
    let expected = 4;
    let batches = 0;
    const sink = async (batch) => {
      batches++;
      for (const number of batch) {
        if (number !== expected) assert.fail(`expected ${expected}, got ${number}`);
        expected += 6;
      }
    };
    const start = performance.now();
    await run(numbers(count), sink);
    seconds = (performance.now() - start) / 1000;
    assert.equal(expected, 4 + 3 * count);
    assert.equal(batches, count / 2 / BATCH);
  }
  return ITEMS / seconds;
}

function withRxjs(asyncMap) {
  // RxJS has no backpressure: given a synchronous source, it queues all of it and crawls.
  async function* paced(source) {
    for (const number of source) yield number;
  }
  return import('rxjs').then((rx) =>
    itemsPerSecond((source, sink) =>
      rx.lastValueFrom(
        rx
          .from(paced(source))
          .pipe(
            rx.map(triple),
            asyncMap(rx),
            rx.filter(isEven),
            rx.bufferCount(BATCH),
            rx.concatMap(sink),
          ),
      ),
    ),
  );
}

const peers = {
  async 'Readable operators'() {
    const { Readable } = await import('node:stream');
    return itemsPerSecond(async (source, sink) => {
      const evens = Readable.from(source)
        .map(triple)
        .map(increment, { concurrency: CONCURRENCY })
        .filter(isEven);
      // Readable has no operator that batches.
      let batch = [];
      for await (const number of evens) {
        if (batch.push(number) < BATCH) continue;
        await sink(batch);
        batch = [];
      }
      if (batch.length > 0) await sink(batch);
    });
  },

  // RxJS has no ordered concurrent map, so results are put back in order after mergeMap.
  RxJS: () =>
    withRxjs((rx) => (inputs) => {
      const early = new Map();
      let due = 0;
      const indexed = (number, index) => increment(number).then((result) => [index, result]);
      return new rx.Observable((subscriber) =>
        inputs.pipe(rx.mergeMap(indexed, CONCURRENCY)).subscribe({
          next([index, result]) {
            early.set(index, result);
            for (; early.has(due); early.delete(due++)) subscriber.next(early.get(due));
          },
          error: (error) => subscriber.error(error),
          complete: () => subscriber.complete(),
        }),
      );
    }),

  async 'Effect Stream'() {
    const { Effect, Stream } = await import('effect');
    return itemsPerSecond((source, sink) =>
      Stream.fromIterable(source).pipe(
        Stream.map(triple),
        Stream.mapEffect((number) => Effect.promise(() => increment(number)), {
          concurrency: CONCURRENCY,
        }),
        Stream.filter(isEven),
        Stream.grouped(BATCH),
        Stream.runForEach((batch) => Effect.promise(() => sink(batch))),
        Effect.runPromise,
      ),
    );
  },
};

// These do less: the first keeps the order only because every call here takes equally long, and
// in the second one slow call idles the other three slots.
const shortcuts = {
  'RxJS, unordered mergeMap': () => withRxjs((rx) => rx.mergeMap(increment, CONCURRENCY)),
  'RxJS, Promise.all of four': () =>
    withRxjs((rx) =>
      rx.pipe(
        rx.bufferCount(CONCURRENCY),
        rx.concatMap((four) => Promise.all(four.map(increment))),
        rx.mergeAll(),
      ),
    ),
};

async function pulsebus() {
  const { pipeline } = await import('../../dist/toolkits/pipeline/index.js');
  return itemsPerSecond((source, sink) =>
    pipeline()
      .map(triple)
      .map(increment, { concurrency: CONCURRENCY })
      .filter(isEven)
      .batch({ size: BATCH })
      .forEach(sink)
      .run(source),
  );
}

function handWritten() {
  return itemsPerSecond(async (source, sink) => {
    const running = [];
    let batch = [];
    for (let next = source.next(); !next.done || running.length > 0;) {
      for (; !next.done && running.length < CONCURRENCY; next = source.next()) {
        running.push(increment(triple(next.value)));
      }
      const number = await running.shift();
      if (!isEven(number) || batch.push(number) < BATCH) continue;
      await sink(batch);
      batch = [];
    }
    if (batch.length > 0) await sink(batch);
  });
}

const ratio = (name, rivals) => (medians) =>
  medians[name] / Math.max(...Object.keys(rivals).map((rival) => medians[rival]));

export const cases = [
  {
    title: 'map, async map, filter, batch, async sink',
    unit: 'items/s',
    contenders: { pulsebus, ...peers, ...shortcuts, 'hand-written loop': handWritten },
    targets: [
      { name: 'pulsebus / best peer', value: ratio('pulsebus', peers), atLeast: 3 },
      { name: 'pulsebus / best RxJS shortcut', value: ratio('pulsebus', shortcuts) },
      { name: 'hand-written / best peer', value: ratio('hand-written loop', peers) },
    ],
  },
];
