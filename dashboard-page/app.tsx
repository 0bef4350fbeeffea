import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { staleTextOf, useBus, type Notice } from './bus';
import { FleetView } from './fleet/view';
import { FlowsView } from './flows/view';
import { Header } from './header';
import { LettersView } from './letters/view';
import { PendingView } from './pending/view';
import { Problems } from './problems';
import { PulsesView } from './pulses/view';
import { useRoute } from './route';
import { SagasView } from './sagas/view';
import { RequestError } from './server';
import { Banner } from './ui/banner';
import { StaleNote } from './ui/dialogs';

const NOTICE_MS = 8000;
const VIEWS = {
  flows: FlowsView,
  'dead-letters': LettersView,
  pending: PendingView,
  sagas: SagasView,
  pulses: PulsesView,
  fleet: FleetView,
};
const TROUBLES = {
  lost: { title: 'Lost the server', label: 'Disconnected' },
  refused: { title: 'Access refused', label: 'Refused' },
  foreign: { title: 'Something else answered', label: 'Unknown' },
  failed: { title: 'The dashboard failed', label: 'Unknown' },
};

export function App(): VNode {
  const [notice, setNotice] = useState<Notice | undefined>(undefined);
  const { bus, trouble } = useBus(setNotice);
  const { view, params } = useRoute();
  const View = VIEWS[view];
  const words = trouble && TROUBLES[trouble instanceof RequestError ? trouble.kind : 'failed'];

  useEffect(() => {
    // What went wrong stays until it has been read.
    if (notice?.tone || notice?.isBusy) return;
    const timer = setTimeout(() => setNotice(undefined), NOTICE_MS);
    return () => clearTimeout(timer);
  }, [notice]);

  return (
    <StaleNote.Provider value={words && bus && `${words.title}. ${staleTextOf(bus)}`}>
      <Header bus={bus} trouble={words?.label} view={view} />
      <main class={words && 'stale'}>
        {words && (
          <Banner tone="bad" title={words.title}>
            {trouble.message} Trying again. {bus && staleTextOf(bus)}
          </Banner>
        )}
        {bus && !words && <Problems bus={bus} />}
        {bus && <View bus={bus} params={params} />}
      </main>
      <div role="status" class="notices">
        {notice && (
          <p class={`notice ${notice.tone ?? ''}`} aria-busy={notice.isBusy}>
            <span>{notice.text}</span>
            {notice.tone && <button onClick={() => setNotice(undefined)}>Dismiss</button>}
          </p>
        )}
      </div>
    </StaleNote.Provider>
  );
}
