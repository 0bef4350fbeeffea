import type { ComponentChildren, VNode } from 'preact';
import type {
  LetterDetail as Letter,
  LetterRef,
  LetterRow,
} from '../../src/features/dashboard/protocol';
import { formatTime, NONE } from '../format';
import { linkTo } from '../route';
import { read } from '../server';
import { Panel } from '../ui/dialogs';
import { Facts, Payload } from '../ui/facts';
import { Name } from '../ui/name';
import { useLoad } from '../use-load';

interface Props {
  letterRef: LetterRef;
  version: string;
  actionsOf: (letter: LetterRow) => ComponentChildren;
  onClose: () => void;
}

export function LetterDetail({ letterRef, version, actionsOf, onClose }: Props): VNode {
  const { value, error } = useLoad(letterRef, (signal) => read('letter', letterRef, signal), {
    version,
  });
  const letter = error ? undefined : value;
  return (
    <Panel
      title={value?.pulseType ?? 'Dead letter'}
      actions={letter && actionsOf(letter)}
      onClose={onClose}
    >
      {letter ? <Contents {...letter} /> : <p class="empty">{error?.message ?? 'Loading…'}</p>}
    </Panel>
  );
}

function Contents(letter: Letter): VNode {
  const { flow, correlationId, errors, history, payload } = letter;
  return (
    <>
      <Facts
        facts={{
          Flow: flow ? (
            <a href={linkTo('flows', { flow })}>
              <Name>{flow}</Name>
            </a>
          ) : (
            NONE
          ),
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
      {history.length > 1 && (
        <>
          <h3>Its last attempts</h3>
          <ul>
            {history.map(({ time, line }) => (
              <li>
                <span class="faint">{formatTime(time)}</span> {line}
              </li>
            ))}
          </ul>
        </>
      )}
      <Payload title="Payload" value={payload} />
    </>
  );
}
