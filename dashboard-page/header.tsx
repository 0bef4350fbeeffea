import type { VNode } from 'preact';
import { useEffect } from 'preact/hooks';
import type { Overview } from '../src/features/dashboard/protocol';
import { formatShort } from './format';
import { countLetters } from './letters/count';
import { linkTo, type View } from './route';
import { Badge, type Status } from './ui/badge';

interface Props {
  overview: Overview | undefined;
  isLost: boolean;
  view: View;
}

export function Header({ overview, isLost, view }: Props): VNode {
  const status = statusOf(overview, isLost);
  const letters = overview ? countLetters(overview) : 0;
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
        <a {...link('pulses')}>Recent pulses</a>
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

function statusOf(overview: Overview | undefined, isLost: boolean): Status {
  if (isLost) return { label: 'Disconnected', tone: 'bad' };
  if (!overview) return { label: 'Connecting', tone: 'plain' };
  if (overview.problems.length > 0) return { label: 'Unhealthy', tone: 'bad' };
  if (overview.state === 'running') return { label: 'Healthy', tone: 'good' };
  const labels = { new: 'Not started', stopping: 'Stopping', stopped: 'Stopped' };
  return { label: labels[overview.state], tone: 'warn' };
}

/** The page follows the system's theme until this is called. */
function switchTheme(): void {
  const { style } = document.documentElement;
  const system = matchMedia('(prefers-color-scheme: dark)').matches ? 'dark' : 'light';
  style.colorScheme = (style.colorScheme || system) === 'dark' ? 'light' : 'dark';
}
