import { pipeline, type Pipeline } from 'pulsebus/pipeline';

// `tsc` checks this file: each @ts-expect-error is itself an error if the line compiles.

const texts = pipeline<string>();
const numbers = pipeline<number>();
const isText = (item: unknown): item is string => typeof item === 'string';

test('types flow through steps, guards and branches', async () => {
  const chain = pipeline<string | number | null>()
    .filter((item) => item !== null)
    .fork()
    .when(
      isText,
      texts.flatMap((text) => [text.length]),
    )
    .otherwise(numbers.map(async (number) => number * 2))
    .broadcast(
      numbers.map(String),
      numbers.forEach(() => {}),
    )
    .batch({ size: 9 });
  const outputs: string[][] = await chain.collect(['abc', null]);
  expect(outputs).toEqual([['3']]);

  const narrower: Pipeline<string, unknown> = chain;
  expect(await narrower.collect([])).toEqual([]);
});

export function mistakes() {
  // @ts-expect-error The step takes a number.
  texts.map((number: number) => number);
  // @ts-expect-error A batch is an array.
  numbers.batch({ size: 2 }).forEach((number: number) => number);
  // @ts-expect-error The result is not iterable.
  numbers.flatMap((number) => number);
  // @ts-expect-error The item is a string.
  texts.map(String, { onError: (_, item: number) => item });
  // @ts-expect-error The branch takes numbers.
  texts.broadcast(texts, numbers);
  // @ts-expect-error The branch takes only some of the items.
  pipeline<string | number>().balance(texts);
  // @ts-expect-error The guard gives strings.
  pipeline<string | number>().fork().when(isText, numbers);
  // @ts-expect-error A fork ends with otherwise.
  texts.fork().when(isText, texts) satisfies Pipeline<string, string>;
  // @ts-expect-error Items that otherwise() passes on are still numbers.
  numbers.fork().when(Boolean, numbers.map(String)).otherwise() satisfies Pipeline<number, string>;
  // @ts-expect-error The source holds numbers.
  void texts.run([1]);
  // @ts-expect-error The run takes strings.
  void texts.start().send(1);
}
