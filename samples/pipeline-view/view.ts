import { styleText } from 'node:util';
import type { PipelineStats, StageStats } from 'pulsebus/pipeline';

const BAR_WIDTH = 40;

const states = [
  { count: 'queued', label: 'waiting', sign: '░', colour: 'gray' },
  { count: 'running', label: 'running', sign: '▒', colour: 'yellow' },
  { count: 'done', label: 'done', sign: '█', colour: 'green' },
  { count: 'cancelled', label: 'cancelled', sign: '×', colour: 'red' },
] as const;

let linesDrawn = 0;

/** Draws over the last picture in a terminal, and below it anywhere else. */
export function draw({ stages }: PipelineStats) {
  const lines = stages.flatMap(linesFor);
  const erase = process.stdout.isTTY && linesDrawn > 0 ? `\x1b[${linesDrawn}F\x1b[J` : '';
  process.stdout.write(`${erase}${lines.join('\n')}\n`);
  linesDrawn = lines.length;
}

function linesFor(stage: StageStats) {
  const total = states.reduce((sum, { count }) => sum + stage[count], 0);
  const cellsFor = (items: number) => Math.ceil((items * BAR_WIDTH) / Math.max(total, BAR_WIDTH));
  let items = 0;
  const bar = states.map(({ count, sign, colour }) => {
    const start = cellsFor(items);
    items += stage[count];
    return styleText(colour, sign.repeat(cellsFor(items) - start));
  });
  const legend = states.map(
    ({ count, label, sign, colour }) => `${styleText(colour, sign)} ${stage[count]} ${label}`,
  );
  return [`${stage.name.padEnd(10)}${bar.join('')}`, `${''.padEnd(10)}${legend.join('  ')}`];
}
