import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { useBus, type Bus, type Notice } from './bus';
import { FlowsView } from './flows/view';
import { formatTime } from './format';
import { Header } from './header';
import { LettersView } from './letters/view';
import { PulsesView } from './pulses/view';
import { useRoute } from './route';
import { Banner } from './ui/banner';

const NOTICE_MS = 6000;
const VIEWS = { flows: FlowsView, 'dead-letters': LettersView, pulses: PulsesView };

export function App(): VNode {
  const [notice, setNotice] = useState<Notice | undefined>(undefined);
  const { bus, lost } = useBus(setNotice);
  const { view, params } = useRoute();
  const View = VIEWS[view];

  useEffect(() => {
    const timer = setTimeout(() => setNotice(undefined), NOTICE_MS);
    return () => clearTimeout(timer);
  }, [notice]);

  return (
    <>
      <Header overview={bus?.overview} isLost={lost !== undefined} view={view} />
      <main class={lost && 'stale'}>
        {lost && (
          <Banner tone="bad" title="Lost the server">
            {lost} Trying again.
            {bus && ` The figures below are from ${formatTime(bus.overview.time)}.`}
          </Banner>
        )}
        {bus && <Problems bus={bus} />}
        {bus && <View bus={bus} params={params} />}
      </main>
      <div role="status" class="notices">
        {notice && <p class={notice.isError ? 'notice bad' : 'notice'}>{notice.text}</p>}
      </div>
    </>
  );
}

function Problems({ bus: { overview, history } }: { bus: Bus }): VNode {
  const { problems } = overview;
  return (
    <>
      {problems.length > 0 && (
        <Banner
          tone="bad"
          title={problems.length === 1 ? 'Problem' : `${problems.length} problems`}
        >
          <ul>
            {problems.map((problem) => (
              <li>{problem}</li>
            ))}
          </ul>
        </Banner>
      )}
      {history.isMixed && (
        <Banner tone="warn" title="Several processes answer at this address">
          Each has its own figures, so they jump. Open one process directly, or turn on sticky
          sessions.
        </Banner>
      )}
    </>
  );
}
