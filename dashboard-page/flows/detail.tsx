import type { VNode } from 'preact';
import type { FlowRow } from '../../src/features/dashboard/protocol';
import type { Bus } from '../bus';
import { formatCount, formatDuration, formatRate, formatShort, NONE } from '../format';
import { linkTo } from '../route';
import { Badge, SharedMark } from '../ui/badge';
import { Panel } from '../ui/dialogs';
import { Facts } from '../ui/facts';
import { Chart, COLOURS } from './chart';
import { PauseButton } from './pause-button';
import { statusOf } from './status';

interface Props {
  bus: Bus;
  flow: FlowRow;
  onClose: () => void;
}

export function FlowDetail({ bus, flow, onClose }: Props): VNode {
  const points = bus.history.of(flow.name);
  const isDurable = flow.kind === 'durable';
  const typesOf = (edges: FlowRow['takes']): string =>
    edges.map(({ pulseType }) => pulseType).join(', ') || NONE;
  const actions = !bus.overview.readOnly && <PauseButton bus={bus} flow={flow} />;
  return (
    <Panel title={flow.name} actions={actions} onClose={onClose}>
      <Facts
        facts={{
          State: <Badge {...statusOf(flow)} />,
          Kind: flow.kind,
          Running: formatCount(flow.running),
          Handled: formatCount(flow.handled),
          Retries: formatCount(flow.retried),
          'Dead letters': (
            <a href={linkTo('dead-letters', { flow: flow.name })}>
              {formatCount(flow.deadLetters)} {isDurable && <SharedMark />}
            </a>
          ),
          Takes: typesOf(flow.takes),
          Sends: typesOf(flow.sends),
        }}
      />
      <Chart
        title="Rate"
        points={points}
        format={formatRate}
        series={[
          { label: 'Handled', field: 'rate', colour: COLOURS.blue },
          { label: 'Failed', field: 'failureRate', colour: COLOURS.red },
        ]}
      />
      <Chart
        title={isDurable ? 'Backlog, of all processes' : 'Backlog'}
        points={points}
        format={formatShort}
        series={[{ label: 'Waiting', field: 'queued', colour: COLOURS.amber }]}
      />
      <Chart
        title="Time of an attempt"
        points={points}
        format={formatDuration}
        series={[
          { label: 'Median', field: 'medianMs', colour: COLOURS.teal },
          { label: 'p99', field: 'p99Ms', colour: COLOURS.blue },
        ]}
      />
    </Panel>
  );
}
