import type { VNode } from 'preact';
import type { Point } from '../history';

const WIDTH = 120;
const HEIGHT = 26;
/** It stretches what there is, from this span up to the whole history. */
const MIN_SPAN_MS = 30_000;

/** A flow's rate and backlog, each to a scale of its own. */
export function Sparkline({ points }: { points: readonly Point[] }): VNode {
  const now = points.at(-1)?.time ?? 0;
  const span = Math.max(MIN_SPAN_MS, now - (points[0]?.time ?? 0));
  const xOf = (time: number): string => (WIDTH * (1 - (now - time) / span)).toFixed(1);
  const line = (field: 'rate' | 'queued', leastTop: number): string => {
    const top = Math.max(leastTop, ...points.map((point) => point[field]));
    const yOf = (value: number): string => (HEIGHT - 1 - ((HEIGHT - 3) * value) / top).toFixed(1);
    return points.map((point) => `${xOf(point.time)},${yOf(point[field])}`).join(' ');
  };
  const floor = `${WIDTH},${HEIGHT} ${xOf(points[0]?.time ?? now)},${HEIGHT}`;
  return (
    <svg class="sparkline" width={WIDTH} height={HEIGHT} aria-hidden="true">
      <polygon points={`${line('queued', 10)} ${floor}`} />
      <polyline points={line('rate', 1)} />
    </svg>
  );
}
