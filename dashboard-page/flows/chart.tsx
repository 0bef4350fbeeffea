import type { VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import uPlot from 'uplot';
import { formatTime, NONE } from '../format';
import type { Point } from '../history';

const HEIGHT = 130;
const MIN_SPAN_SECONDS = 60;
/** No line is drawn across a longer time without figures. */
const GAP_MS = 10_000;
// A canvas cannot use the theme's colours, so these suit both.
const AXIS = '#7d8597';
const GRID = { stroke: '#7d859726', width: 1 };
export const COLOURS = { blue: '#5b6cf0', amber: '#d98a0b', red: '#e5484d', teal: '#12a594' };

interface Props {
  title: string;
  points: readonly Point[];
  series: { label: string; field: keyof Point; colour: string }[];
  format: (value: number) => string;
}

export function Chart({ title, points, series, format }: Props): VNode {
  const holder = useRef<HTMLDivElement>(null);
  const plot = useRef<uPlot | null>(null);

  useLayoutEffect(() => {
    const element = holder.current!;
    const chart = (plot.current = new uPlot(optionsOf(series, format), [[]], element));
    const resizes = new ResizeObserver(() =>
      chart.setSize({ width: element.clientWidth, height: HEIGHT }),
    );
    resizes.observe(element);
    return () => {
      resizes.disconnect();
      chart.destroy();
    };
  }, []);

  useLayoutEffect(() => {
    const isAfterGap = (index: number): boolean =>
      index > 0 && points[index]!.time - points[index - 1]!.time > GAP_MS;
    const values = series.map(({ field }) =>
      points.map((point, index) => (isAfterGap(index) ? null : (point[field] ?? null))),
    );
    plot.current!.setData([points.map(({ time }) => time / 1000), ...values]);
  });

  return (
    <figure class="chart">
      <figcaption>{title}</figcaption>
      <div ref={holder} />
    </figure>
  );
}

function optionsOf(series: Props['series'], format: Props['format']): uPlot.Options {
  const font = `11px ${getComputedStyle(document.body).fontFamily}`;
  const axis = { stroke: AXIS, grid: GRID, ticks: { show: false }, font };
  const clock = (seconds: number): string => formatTime(seconds * 1000);
  /** The legend shows the latest figure until the pointer picks another. */
  const legend = (show: Props['format']): uPlot.Series.Value => {
    return (chart, _, index, at) => {
      const value = chart.data[index]?.[at ?? chart.data[0].length - 1];
      return typeof value === 'number' ? show(value) : NONE;
    };
  };
  return {
    width: 480,
    height: HEIGHT,
    cursor: { y: false, drag: { x: false } },
    scales: {
      x: { range: (_, min, max) => [Math.min(min, max - MIN_SPAN_SECONDS), max] },
      y: { range: (_, __, max) => [0, Math.max(max * 1.1, 1)] },
    },
    axes: [
      { ...axis, size: 24, space: 90, values: (_, ticks) => ticks.map(clock) },
      { ...axis, size: 56, values: (_, ticks) => ticks.map((tick) => (tick ? format(tick) : '0')) },
    ],
    series: [
      { label: 'At', value: legend(clock) },
      ...series.map(({ label, colour }) => ({
        label,
        stroke: colour,
        fill: `${colour}1f`,
        width: 1.5,
        points: { show: false },
        value: legend(format),
      })),
    ],
  };
}
