// A live view of a two-step pipeline. Keys: a adds work, c cancels it, q quits.
// Usage: npx tsx samples/pipeline-view/main.ts
import { emitKeypressEvents, type Key } from 'node:readline';
import { setTimeout } from 'node:timers/promises';
import { pipeline, type PipelineRun, type StepContext } from 'pulsebus/pipeline';
import { draw } from './view';

const ITEMS_PER_KEY = 10;

const takes =
  (ms: number) =>
  (item: number, { signal }: StepContext) =>
    setTimeout(ms * (0.5 + Math.random()), item, { signal });

const photos = pipeline<number>('photos')
  .map(takes(200), { name: 'download', concurrency: 3, capacity: 200 })
  .forEach(takes(400), { name: 'resize', concurrency: 2 });

let run: PipelineRun<number> | undefined;

/** A cancelled run is over, so the next key starts the same pipeline again. */
function currentRun() {
  return (run ??= photos.start({ onProgress: draw }));
}

function add() {
  // When the queue is full, a key adds no more.
  for (let item = 0; item < ITEMS_PER_KEY; item++) currentRun().trySend(item);
}

function cancel() {
  run?.cancel();
  run = undefined;
}

function quit() {
  cancel();
  process.stdin.destroy();
}

emitKeypressEvents(process.stdin);
if (process.stdin.isTTY) process.stdin.setRawMode(true);
process.stdin.on('keypress', (_: unknown, { name, ctrl }: Key) => {
  if (name === 'q' || (ctrl && name === 'c')) quit();
  else if (name === 'a') add();
  else if (name === 'c') cancel();
});
process.stdin.on('end', () => void run?.complete());

console.log('a: add work   c: cancel   q: quit');
currentRun();
