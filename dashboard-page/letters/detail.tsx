import type { VNode } from 'preact';
import type {
  LetterDetail as Letter,
  LetterRef,
  LetterRow,
} from '../../src/features/dashboard/protocol';
import { formatTime, NONE } from '../format';
import { linkTo } from '../route';
import { read } from '../server';
import { Panel } from '../ui/dialogs';
import { Facts } from '../ui/facts';
import { useLoad } from '../use-load';

interface Props {
  letterRef: LetterRef;
  onReplay: ((letter: LetterRow) => void) | undefined;
  onClose: () => void;
}

export function LetterDetail({ letterRef, onReplay, onClose }: Props): VNode {
  const { value: letter, error } = useLoad((signal) => read('letter', letterRef, signal), []);
  const actions = letter && onReplay && (
    <button class="primary" onClick={() => onReplay(letter)}>
      Replay
    </button>
  );
  return (
    <Panel title={letter?.pulseType ?? 'Dead letter'} actions={actions} onClose={onClose}>
      {letter ? <Contents {...letter} /> : <p class="empty">{error ?? 'Loading…'}</p>}
    </Panel>
  );
}

function Contents(letter: Letter): VNode {
  const { flow, correlationId, errors, payload } = letter;
  return (
    <>
      <Facts
        facts={{
          Flow: flow ? <a href={linkTo('flows', { flow })}>{flow}</a> : NONE,
          Reason: letter.reason,
          Attempts: letter.attempts,
          Time: formatTime(letter.time),
          'Kept in': letter.ref.storedFor ? 'the transport' : 'this process',
        }}
      />
      <dl class="ids">
        <dt>Pulse id</dt>
        <dd>{letter.pulseId}</dd>
        <dt>Correlation id</dt>
        <dd>
          {correlationId ? (
            <a href={linkTo('pulses', { id: correlationId })}>{correlationId}</a>
          ) : (
            NONE
          )}
        </dd>
      </dl>
      {errors.map(({ name, code, message, stack }, index) => (
        <>
          <h3>{index === 0 ? 'Error' : 'Caused by'}</h3>
          <p class="error">
            {name && <b>{code ? `${name} (${code}): ` : `${name}: `}</b>}
            {message}
          </p>
          {stack && <pre tabIndex={0}>{stack}</pre>}
        </>
      ))}
      <h3>Payload</h3>
      {payload === undefined ? (
        <p class="faint">Hidden, since the dashboard does not have the option showPayloads.</p>
      ) : (
        <pre tabIndex={0}>{JSON.stringify(payload, undefined, 2)}</pre>
      )}
    </>
  );
}
