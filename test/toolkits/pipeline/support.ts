import { pipeline, type PipelineStats, type StepContext } from 'pulsebus/pipeline';
import { gate, settle } from '../../support/async';

export const numbers = pipeline<number>();

export const ascending = (items: number[]) => items.toSorted((a, b) => a - b);

export const stage = ({ stages }: PipelineStats, name: string) =>
  stages.find((one) => one.name === name)!;

/** A step whose calls the test ends by hand. Each gives back its item. */
export function manualStep<T>() {
  const seen: T[] = [];
  const calls: ReturnType<typeof gate<void>>[] = [];
  let isOpen = false;
  const work = async (item: T, { signal }: StepContext) => {
    const call = gate();
    seen.push(item);
    calls.push(call);
    signal.addEventListener('abort', () => call.fail(signal.reason));
    if (!isOpen) await call.opened;
    else call.opened.catch(() => {});
    return item;
  };
  return {
    seen,
    work,
    finish: (index: number) => (calls[index]!.open(), settle()),
    fail: (index: number, error: unknown) => calls[index]!.fail(error),
    finishAll() {
      isOpen = true;
      calls.forEach((call) => call.open());
    },
  };
}

/** A source of 0, 1, 2… that notes how far it was read, and whether it was closed. */
export function endless() {
  const source = {
    read: 0,
    closed: false,
    *[Symbol.iterator]() {
      try {
        for (;;) yield source.read++;
      } finally {
        source.closed = true;
      }
    },
  };
  return source;
}

export class Image implements Disposable {
  disposals = 0;
  constructor(readonly id: number) {}
  [Symbol.dispose]() {
    this.disposals++;
  }
}

export function imageMaker() {
  const made: Image[] = [];
  const make = (id: number) => made[made.push(new Image(id)) - 1]!;
  return { made, make, disposals: () => made.map((image) => image.disposals) };
}

/** Waits until `condition` holds, however many turns a loaded machine needs, and then settles. */
export async function until(condition: () => boolean) {
  while (!condition()) await settle();
  await settle();
}
