import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { ChainSummary } from '../../src/features/dashboard/protocol';
import type { Bus } from '../bus';
import { formatTime, plural } from '../format';
import { filterBy, linkWith, type Params } from '../route';
import { read } from '../server';
import { Badge, type Status } from '../ui/badge';
import { Choice, Search } from '../ui/search';
import { useLoad } from '../use-load';
import { Chain } from './chain';

const POLL_MS = 1000;
const ENDINGS: Record<NonNullable<ChainSummary['ending']>, Status> = {
  'dead letter': { label: 'dead letter', tone: 'bad' },
  failed: { label: 'attempt failed', tone: 'warn' },
  'not seen': { label: 'end not seen', tone: 'plain' },
  recovered: { label: 'succeeded on retry', tone: 'good' },
};

export function PulsesView({ bus, params }: { bus: Bus; params: Params }): VNode {
  const { text, flow, failed } = params;
  const filter = { text, flow, failed };
  const [reloads, setReloads] = useState(0);
  // Rows that moved by themselves would be misclicked, so only an empty list is polled.
  const { value: chains, error } = useLoad(filter, (signal) => read('chains', filter, signal), {
    version: `${bus.version} ${reloads}`,
    againMs: ({ length }) => (length === 0 ? POLL_MS : undefined),
  });
  const id = text && chains?.length === 1 ? chains[0]!.correlationId : params.id;
  const none =
    text || flow || failed ? 'No recorded chain matches.' : 'No pulse since this page was opened.';
  return (
    <>
      <div class="filters">
        <Search label="Pulse type, error, pulse id or correlation id" params={params} />
        <Choice name="flow" params={params} choices={bus.flows.map(({ name }) => name).sort()} />
        <label>
          <input
            type="checkbox"
            checked={!!failed}
            onChange={() => filterBy({ failed: failed ? undefined : 'yes' })}
          />{' '}
          Only with failures
        </label>
        <button onClick={() => setReloads(reloads + 1)}>Refresh</button>
      </div>
      <div class="columns">
        <section class="card" aria-label="Chains">
          <header>
            <h2>Latest chains</h2>
          </header>
          {!chains?.length && <p class="empty">{error?.message ?? (chains ? none : 'Loading…')}</p>}
          <ul class="chains">
            {chains?.map(({ correlationId, pulseType, time, pulses, ending }) => (
              <li key={correlationId}>
                <a href={linkWith({ id: correlationId })} aria-current={correlationId === id}>
                  <span class="name">{pulseType}</span>
                  {ending && <Badge {...ENDINGS[ending]} />}
                  <span class="faint">
                    {plural(pulses, 'pulse')} · {formatTime(time)}
                  </span>
                </a>
              </li>
            ))}
          </ul>
        </section>
        <section class={id ? 'card chosen' : 'card'} aria-label="Chain">
          <header>
            <h2>What caused what</h2>
          </header>
          {id ? (
            <Chain key={id} id={id} />
          ) : (
            <p class="empty">Choose a chain, or search for an id.</p>
          )}
        </section>
      </div>
      <p class="footnote">
        A chain is the pulses that share a correlation id. These are the ones that this process has
        sent or handled while a dashboard was open, so a retry in another process is not here.
        {bus.overview.isSampled && ' The bus is busy, so they are a sample, and chains have gaps.'}
      </p>
    </>
  );
}
