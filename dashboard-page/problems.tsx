import type { VNode } from 'preact';
import type { Overview } from '../src/features/dashboard/protocol';
import type { Bus } from './bus';
import { FlowTrouble } from './flows/trouble';
import { plural } from './format';
import { linkTo } from './route';
import { Badge } from './ui/badge';
import { Banner } from './ui/banner';
import { Name } from './ui/name';

/** More would push the view itself off a phone's screen. */
const MAX_FLOWS = 3;

/** Those of `health()`, then those that other processes report, each once. */
export function problemsOf({ problems, state, fleet, fleetProblem, process }: Overview): string[] {
  const others = new Map<string, string[]>();
  for (const { name, problems: theirs } of fleet?.processes ?? [])
    for (const problem of theirs)
      if (!problems.includes(problem)) others.set(problem, [...(others.get(problem) ?? []), name]);
  const reported = [...others].map(([problem, [first, ...rest]]) => {
    const where = first === process ? 'As the fleet last heard' : `In ${first}`;
    return `${where}${rest.length > 0 ? ` and ${rest.length} more` : ''}: ${problem}`;
  });
  const isUnexplained = fleetProblem && state === 'running' && problems.length === 0;
  return [...problems, ...reported, ...(isUnexplained ? [fleetProblem] : [])];
}

/** What is wrong, at the top of every view. */
export function Problems({ bus: { overview, flows, history } }: { bus: Bus }): VNode {
  const problems = problemsOf(overview);
  const troubled = flows
    .filter(({ isTroubled }) => isTroubled)
    .sort((a, b) => b.urgency - a.urgency);
  const count = problems.length + troubled.length;
  const isBad = problems.length > 0 || troubled.some(({ status }) => status.tone === 'bad');
  return (
    <>
      {count > 0 && (
        <Banner
          tone={isBad ? 'bad' : 'warn'}
          title={count > 1 ? `Needs attention (${count})` : 'Needs attention'}
        >
          <ul class="problems">
            {troubled.slice(0, MAX_FLOWS).map((flow) => (
              <li key={flow.name}>
                <Badge {...flow.status} />{' '}
                <a href={linkTo('flows', { flow: flow.name })}>
                  <Name>{flow.name}</Name>
                </a>{' '}
                <FlowTrouble flow={flow} />
              </li>
            ))}
            {troubled.length > MAX_FLOWS && (
              <li>
                <a href={linkTo('flows')}>And {plural(troubled.length - MAX_FLOWS, 'more flow')}</a>
              </li>
            )}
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
