import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { Bus } from '../bus';
import { formatTime, plural } from '../format';
import { goTo, linkTo, type Route } from '../route';
import { read } from '../server';
import { Badge } from '../ui/badge';
import { Search } from '../ui/search';
import { useLoad } from '../use-load';
import { Chain } from './chain';

export function PulsesView({ bus, params }: { bus: Bus; params: Route['params'] }): VNode {
  const { id } = params;
  const [reloads, setReloads] = useState(0);
  const [isEmpty, setEmpty] = useState(true);
  // Rows that moved by themselves would be misclicked, so only an empty list is polled.
  const { value: chains = [] } = useLoad(
    async (signal) => {
      const chains = await read('chains', {}, signal);
      setEmpty(chains.length === 0);
      return chains;
    },
    [reloads, isEmpty],
    isEmpty ? 1000 : undefined,
  );
  return (
    <>
      <div class="columns">
        <section class="card" aria-label="Chains">
          <header>
            <h2>Latest chains</h2>
            <button onClick={() => setReloads(reloads + 1)}>Refresh</button>
          </header>
          {isEmpty && <p class="empty">No pulse since this page was opened.</p>}
          <ul class="chains">
            {chains.map(({ correlationId, pulseType, time, pulses, hasFailure }) => (
              <li key={correlationId}>
                <a
                  href={linkTo('pulses', { id: correlationId })}
                  aria-current={correlationId === id}
                >
                  <span class="name">{pulseType}</span>
                  {hasFailure && <Badge label="failure" tone="bad" />}
                  <span class="faint">
                    {plural(pulses, 'pulse')} · {formatTime(time)}
                  </span>
                </a>
              </li>
            ))}
          </ul>
        </section>
        <section class="card" aria-label="Chain">
          <header>
            <h2>What caused what</h2>
            <Search
              label="Correlation id"
              value={id ?? ''}
              onSearch={(id) => goTo('pulses', { id })}
            />
          </header>
          {id ? (
            <Chain key={id} id={id} />
          ) : (
            <p class="empty">Choose a chain, or paste a correlation id.</p>
          )}
        </section>
      </div>
      <p class="footnote">
        A chain is the pulses that share a correlation id. These are the ones that this process has
        sent or handled while a dashboard was open.
        {bus.overview.isSampled && ' The bus is busy, so they are a sample, and chains have gaps.'}
      </p>
    </>
  );
}
