import type { VNode } from 'preact';
import type { Bus } from '../bus';
import { formatCount, formatDuration, formatRate, formatShort, formatTime, NONE } from '../format';
import { linkTo } from '../route';
import { Badge, SharedMark } from '../ui/badge';
import { Panel } from '../ui/dialogs';
import { Facts } from '../ui/facts';
import { Chart, COLOURS } from './chart';
import { PauseButton } from './pause-button';
import type { Flow } from './status';

interface Props {
  bus: Bus;
  flow: Flow;
  onClose: () => void;
}

export function FlowDetail({ bus, flow, onClose }: Props): VNode {
  const points = bus.history.of(flow.name);
  const isDurable = flow.kind === 'durable';
  const typesOf = (edges: Flow['takes']): string =>
    edges.map(({ pulseType }) => pulseType).join(', ') || NONE;
  const { name, paused, shared, lastError, running } = flow;
  const actions = bus.canAct && (
    <>
      <PauseButton bus={bus} flow={name} isPaused={paused} />
      {shared && <PauseButton bus={bus} flow={name} isPaused={shared.paused} isEverywhere />}
    </>
  );
  return (
    <Panel title={flow.name} actions={actions} onClose={onClose}>
      {lastError && (
        <>
          <h3>Latest error, at {formatTime(lastError.time)}</h3>
          <p class="error">{lastError.line}</p>
        </>
      )}
      {shared?.retryError !== undefined && shared.retryError !== lastError?.line && (
        <>
          <h3>A pulse waits for a retry after</h3>
          <p class="error">{shared.retryError}</p>
        </>
      )}
      <Facts
        facts={{
          State: <Badge {...flow.status} />,
          Kind: flow.kind,
          Running:
            running > 0
              ? `${formatCount(running)}, the oldest for ${formatDuration(flow.oldestRunningMs)}`
              : 0,
          Backlog: (
            <a href={linkTo('pending', { flow: name })}>
              {formatCount(flow.queued)} {isDurable && <SharedMark />}
            </a>
          ),
          Handled: formatCount(flow.handled),
          Retries: formatCount(flow.retried),
          'Dead letters': (
            <a href={linkTo('dead-letters', { flow: flow.name })}>
              {formatCount(flow.deadLetters)} {isDurable && <SharedMark />}
            </a>
          ),
          'Recent pulses': (
            <a href={linkTo('pulses', { flow: name, failed: 'yes' })}>Those that failed</a>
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
