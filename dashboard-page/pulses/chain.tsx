import type { VNode } from 'preact';
import type { PulseNode, Step } from '../../src/features/dashboard/protocol';
import { formatDuration, formatTime } from '../format';
import { linkTo } from '../route';
import { read } from '../server';
import { Badge, type Tone } from '../ui/badge';
import { useLoad } from '../use-load';

/** A deeper pulse begins a new tree, since a flow that feeds itself would indent off the page. */
const MAX_DEPTH = 12;
const TONES: Record<Step['outcome'], Tone> = {
  running: 'plain',
  succeeded: 'good',
  failed: 'warn',
  postponed: 'plain',
  'dead letter': 'bad',
};

interface Tree extends PulseNode {
  depth: number;
  children: Tree[];
}

export function Chain({ id }: { id: string }): VNode {
  const { value: nodes, error } = useLoad(id, (signal) => read('chain', { id }, signal), {
    againMs: () => 1000,
  });
  if (!nodes) return <p class="empty">{error?.message ?? 'Loading…'}</p>;
  if (nodes.length === 0) return <p class="empty">This process has no record of that pulse.</p>;
  return (
    <>
      {nodes.some(({ mayHaveGaps }) => mayHaveGaps) && (
        <p class="partial">
          The bus was too busy for every pulse to be followed. Sends and attempts may be missing
          here, so the last one shown need not be the end.
        </p>
      )}
      <Branches trees={treesOf(nodes)} />
    </>
  );
}

/** A pulse whose cause was not seen is a root. A cause is always seen before what it causes. */
function treesOf(nodes: readonly PulseNode[]): Tree[] {
  const roots: Tree[] = [];
  const byId = new Map<string | undefined, Tree>();
  for (const node of nodes) {
    const cause = byId.get(node.causationId);
    const parent = cause && cause.depth < MAX_DEPTH ? cause : undefined;
    const tree = { ...node, depth: parent ? parent.depth + 1 : 0, children: [] };
    (parent?.children ?? roots).push(tree);
    byId.set(node.pulseId, tree);
  }
  return roots;
}

function Branches({ trees }: { trees: Tree[] }): VNode {
  return (
    <ul class="tree">
      {trees.map(({ pulseId, pulseType, time, sentBy, delayMs, steps, children }) => (
        <li key={pulseId}>
          <p>
            <span class="pulse-type" title={pulseId}>
              {pulseType}
            </span>
            <span class="faint">
              {formatTime(time)}
              {sentBy && ` · from ${sentBy}`}
              {!!delayMs && ` · delayed by ${formatDuration(delayMs)}`}
            </span>
          </p>
          {steps.map((step) => (
            <StepLine step={step} pulseId={pulseId} />
          ))}
          {children.length > 0 && <Branches trees={children} />}
        </li>
      ))}
    </ul>
  );
}

function StepLine({ step, pulseId }: { step: Step; pulseId: string }): VNode {
  const { flow, outcome, attempt = 1, durationMs, message } = step;
  const notes = [attempt > 1 && `attempt ${attempt}`, durationMs && formatDuration(durationMs)];
  return (
    <p class="step">
      <Badge label={outcome} tone={TONES[outcome]} />
      <b>{flow}</b>
      {durationMs !== undefined && <span class="faint">{notes.filter(Boolean).join(' · ')}</span>}
      {outcome === 'dead letter' ? (
        <a href={linkTo('dead-letters', { flow, text: pulseId })}>{message}</a>
      ) : (
        <span>{message}</span>
      )}
    </p>
  );
}
