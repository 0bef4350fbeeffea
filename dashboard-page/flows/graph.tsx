import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import { formatRate, formatShort } from '../format';
import { linkWith } from '../route';
import { draw, shapeOf, type Arrow, type Box } from './layout';
import type { Flow } from './status';

/** A wide drawing shrinks this far, and then scrolls. */
const MIN_SCALE = 0.75;

interface Props {
  flows: Flow[];
  selected: string | undefined;
  isSampled: boolean;
}

export function FlowGraph({ flows, selected, isSampled }: Props): VNode {
  const shape = shapeOf(flows, selected);
  const drawing = useMemo(() => draw(shape), [JSON.stringify(shape)]);
  if (flows.length === 0) return <p class="empty">No flow to show.</p>;

  const { width, height, arrows } = drawing;
  const byName = new Map(flows.map((flow) => [flow.name, flow]));
  const rateOf = ({ flow, way, pulseType }: Arrow): number =>
    byName.get(flow)![way].find((edge) => edge.pulseType === pulseType)!.rate;
  const isWhole = arrows.length === flows.flatMap((f) => [...f.takes, ...f.sends]).length;
  return (
    <>
      <div class="graph">
        <svg
          viewBox={`0 0 ${width} ${height}`}
          style={{ maxWidth: `${width}px`, minWidth: `${width * MIN_SCALE}px` }}
        >
          <marker id="tip" viewBox="0 0 8 8" refX="8" refY="4" orient="auto" {...TIP_SIZE}>
            <path d="M0 0L8 4L0 8z" />
          </marker>
          {arrows.map((arrow) => (
            <Edge arrow={arrow} rate={rateOf(arrow)} isSampled={isSampled} />
          ))}
          {drawing.pulses.map((box) => (
            <PulseNode {...box} />
          ))}
          {drawing.flows.map((box) => (
            <FlowNode
              key={box.name}
              box={box}
              flow={byName.get(box.name)!}
              isSelected={box.name === selected}
            />
          ))}
        </svg>
      </div>
      {!(isWhole && shape.length === flows.length) && (
        <p class="partial">
          This is part of the graph: {shape.length} of {flows.length} flows, those in trouble first.
          Search to see others.
        </p>
      )}
    </>
  );
}

const TIP_SIZE = { markerUnits: 'userSpaceOnUse', markerWidth: 7, markerHeight: 7 };

function Edge(props: { arrow: Arrow; rate: number; isSampled: boolean }): VNode {
  const { arrow, rate, isSampled } = props;
  const thickness = Math.min(1.2 + Math.log10(1 + rate) / 2, 3);
  return (
    <g class={rate > 0 ? 'edge live' : 'edge'}>
      <path d={arrow.path} stroke-width={thickness} marker-end="url(#tip)" />
      {rate > 0 && (
        <text x={arrow.labelAt.x} y={arrow.labelAt.y - 6}>
          {isSampled && '≈'}
          {formatRate(rate)}
        </text>
      )}
    </g>
  );
}

function PulseNode({ name, label, x, y, width, height }: Box): VNode {
  return (
    <g class="pulse" transform={`translate(${x} ${y})`}>
      <title>{name}</title>
      <rect width={width} height={height} rx={height / 2} />
      <text x={width / 2} y={height / 2}>
        {label}
      </text>
    </g>
  );
}

function FlowNode(props: { box: Box; flow: Flow; isSelected: boolean }): VNode {
  const { name, label, x, y, width, height } = props.box;
  const { queued, deadLetters, status } = props.flow;
  return (
    <a href={linkWith({ flow: name })} aria-label={`${name}: ${status.label}`}>
      <g
        class={`flow ${status.tone} ${props.isSelected ? 'selected' : ''}`}
        transform={`translate(${x} ${y})`}
      >
        <title>{name}</title>
        <rect width={width} height={height} rx="8" />
        <circle cx="15" cy="17" r="3.5" />
        <text class="label" x="26" y="17">
          {label}
        </text>
        <text x="26" y="35">
          {formatShort(queued)} waiting
          {!!deadLetters && <tspan class="dead"> · {formatShort(deadLetters)} dead</tspan>}
        </text>
        {status.tone !== 'good' && (
          <text class="state" x={width - 8} y="-7">
            {status.label}
          </text>
        )}
      </g>
    </a>
  );
}
