import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import type { Bus } from './bus';
import { STATE_LABELS } from './flows/status';
import { formatShort, plural } from './format';
import { countLetters } from './letters/count';
import { problemsOf } from './problems';
import { linkTo, type View } from './route';
import { Badge, type Status } from './ui/badge';

interface Props {
  bus: Bus | undefined;
  /** A word for why the server's state is not known. */
  trouble: string | undefined;
  view: View;
}

export function Header({ bus, trouble, view }: Props): VNode {
  const overview = bus?.overview;
  const status: Status = trouble ? { label: trouble, tone: 'bad' } : statusOf(bus);
  const letters = (overview && countLetters(overview)) ?? 0;
  useEffect(() => void (document.title = `${status.label} · pulsebus`), [status.label]);
  const link = (to: View): { href: string; 'aria-current'?: 'page' } => ({
    href: linkTo(to),
    'aria-current': to === view ? 'page' : undefined,
  });

  return (
    <header class="top">
      <h1>
        <svg viewBox="0 0 32 32" aria-hidden="true">
          <rect width="32" height="32" rx="8" />
          <path d="M5 17h6l3-8 4 15 3-7h6" />
        </svg>
        pulsebus
      </h1>
      <nav aria-label="Views">
        <a {...link('flows')}>Flows</a>
        <a {...link('dead-letters')}>
          Dead letters {letters > 0 && <span class="count">{formatShort(letters)}</span>}
        </a>
        <a {...link('pending')}>Pending</a>
        {!!overview?.sagas.length && <a {...link('sagas')}>Sagas</a>}
        <a {...link('pulses')}>Recent pulses</a>
        {overview?.hasTransport && <a {...link('fleet')}>Fleet</a>}
      </nav>
      <span class="process">{overview?.process}</span>
      {overview?.readOnly && <Badge label="Read-only" tone="plain" />}
      <Badge {...status} />
      <button class="icon" aria-label="Switch between light and dark" onClick={switchTheme}>
        <svg viewBox="0 0 16 16" aria-hidden="true">
          <circle cx="8" cy="8" r="6" />
          <path d="M8 2a6 6 0 0 1 0 12z" fill="currentColor" />
        </svg>
      </button>
    </header>
  );
}

/** Healthy only if `health()` is ok here and in every other process, and no flow says otherwise. */
function statusOf(bus: Bus | undefined): Status {
  if (!bus) return { label: 'Connecting', tone: 'plain' };
  const { overview, flows } = bus;
  if (problemsOf(overview).length > 0) return { label: 'Unhealthy', tone: 'bad' };
  if (overview.state !== 'running') return { label: STATE_LABELS[overview.state], tone: 'warn' };
  const troubled = flows.filter(({ isTroubled }) => isTroubled);
  const tone = troubled.some(({ status }) => status.tone === 'bad') ? 'bad' : 'warn';
  if (troubled.length > 0) return { label: `${plural(troubled.length, 'flow')} in trouble`, tone };
  const paused = flows.filter(({ urgency }) => urgency > 0).length;
  if (paused > 0) return { label: `${plural(paused, 'flow')} paused`, tone };
  const isAsking = overview.hasTransport && !overview.fleet;
  return isAsking ? { label: 'Checking', tone: 'plain' } : { label: 'Healthy', tone: 'good' };
}

/** The page follows the system's theme until this is called. */
function switchTheme(): void {
  const { style } = document.documentElement;
  const system = matchMedia('(prefers-color-scheme: dark)').matches ? 'dark' : 'light';
  style.colorScheme = (style.colorScheme || system) === 'dark' ? 'light' : 'dark';
}
