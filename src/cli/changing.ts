// The commands that change what is stored.
import { hostname, userInfo } from 'node:os';
import type {
  ActionReport,
  PulseAction,
  Selection,
  StoredPulses,
} from '../bus/contracts/pulse-place';
import { messageOf } from '../core/describe';
import { loggedFilter, selectionOf, type Use } from '../features/managing/filters';
import { changeIn, countIn } from '../features/managing/places';
import { EXIT, type Command, type Options, type Values } from './command';
import { DEAD_FILTER, filterOf, flowsOf, PENDING_FILTER } from './filter';
import { JSON_OPTION, STORE_OPTIONS, withSession } from './store';
import { confirm, counted, printError, printJson, printLines, withProgress } from './terminal';

/** What tells one of these commands from the others. */
interface Bulk {
  readonly name: Exclude<Use, 'pending' | 'dead'>;
  readonly summary: string;
  readonly action: PulseAction['kind'];
  readonly noun: 'pulse' | 'dead letter';
  /** Completes "This will … 3 pulses." */
  readonly verb: string;
  /** Completes "… 3 pulses." */
  readonly done: string;
}

class Interrupted extends Error {}

export const cancel = bulkCommand({
  name: 'cancel',
  summary: 'Ends pending pulses, with no dead letter. Those that run are aborted.',
  action: 'cancel',
  noun: 'pulse',
  verb: 'cancel',
  done: 'Cancelled',
});

export const runNow = bulkCommand({
  name: 'run-now',
  summary: 'Ends the delay of pending pulses, or their pause before a retry.',
  action: 'run-now',
  noun: 'pulse',
  verb: 'end the wait of',
  done: 'Ended the wait of',
});

export const replay = bulkCommand({
  name: 'replay',
  summary: 'Sends dead letters to their flows again.',
  action: 'replay',
  noun: 'dead letter',
  verb: 'replay',
  done: 'Replayed',
});

export const discard = bulkCommand({
  name: 'discard',
  summary: 'Deletes dead letters for good.',
  action: 'cancel',
  noun: 'dead letter',
  verb: 'delete',
  done: 'Discarded',
});

export const pause = pauseCommand('pause', 'Has every process begin no more pulses of a flow.');
export const resume = pauseCommand('resume', 'Undoes pause.');

function bulkCommand(bulk: Bulk): Command {
  const { name, summary, noun } = bulk;
  const options: Options = {
    ...STORE_OPTIONS,
    ...(noun === 'pulse' ? PENDING_FILTER : DEAD_FILTER),
    all: { help: `With no filter: every ${noun} of every flow.` },
    yes: { help: 'Goes ahead without asking.' },
    ...JSON_OPTION,
  };
  const notes = [
    'It shows how many match, and asks. With no terminal, it needs --yes.',
    'Exits with 0 when done, 1 if declined or cut short, and 2 if it changed nothing and failed.',
  ].join('\n');
  return { name, summary, arguments: [], options, notes, run: (_, values) => run(bulk, values) };
}

async function run(bulk: Bulk, values: Values): Promise<number> {
  const { name, noun, verb } = bulk;
  const filter = filterOf(values);
  if (Object.keys(filter).length === 0) {
    if (name !== 'replay')
      throw new Error('Give a filter, such as --flow or --tag, or else --all.');
    filter.all = true;
  }
  const asked = selectionOf(`pulsebus ${name}`, name, filter);
  return withSession(values, async ({ stored }) => {
    const places = stored.placesOf(await flowsOf(stored, values));
    // What comes while the question is open has not been agreed to.
    const before = Math.min(asked.before ?? Infinity, Math.floor(await stored.now()) + 1);
    const selection = { ...asked, before };
    const total = await withProgress((show) => {
      show('Counting…');
      return countIn(places, name === 'run-now' ? notYetDue(selection) : selection);
    });
    const mustAsk = !values.yes && (total > 0 || !process.stdin.isTTY);
    if (mustAsk && !(await confirm(`This will ${verb} ${counted(total, noun)}.`))) {
      printError('Nothing was changed.');
      return EXIT.failed;
    }

    const byFlow = new Map<string, number>();
    let count = 0;
    const failure = await untilInterrupted((check) =>
      withProgress((show) =>
        changeIn(places, selection, { kind: bulk.action }, (step, { flow }) => {
          count += step;
          if (step > 0) byFlow.set(flow!, (byFlow.get(flow!) ?? 0) + step);
          show(`${bulk.done} ${count.toLocaleString('en')} of ${counted(total, noun)}`);
          check();
        }),
      ),
    );
    if (failure && count === 0 && !(failure instanceof Interrupted)) throw failure;
    if (values.json) printJson({ count });
    else printLines([`${bulk.done} ${counted(count, noun)}.`]);
    if (failure) printError(`It was cut short. ${messageOf(failure)}`);
    for (const [flow, own] of byFlow) {
      const done = { count: own, ...(failure && { incomplete: true as const }) };
      await report(stored, flow, {
        action: name,
        filter: { ...loggedFilter(filter), flow },
        ...done,
      });
    }
    return !failure ? EXIT.ok : failure instanceof Interrupted ? EXIT.interrupted : EXIT.failed;
  });
}

function notYetDue(selection: Selection): Selection {
  const states = selection.states.filter((state) => state === 'delayed' || state === 'retrying');
  return states.length > 0 ? { ...selection, states } : selection;
}

/** Gives what `work` failed with. After Ctrl-C, `check` throws, so that the work ends between two steps. */
async function untilInterrupted(
  work: (check: () => void) => Promise<void>,
): Promise<Error | undefined> {
  let isInterrupted = false;
  const interrupt = (): void => void (isInterrupted = true);
  process.once('SIGINT', interrupt);
  try {
    await work(() => {
      if (isInterrupted) throw new Interrupted('Run it again for the rest.');
    });
    return undefined;
  } catch (error) {
    return error as Error;
  } finally {
    process.off('SIGINT', interrupt);
  }
}

function pauseCommand(name: 'pause' | 'resume', summary: string): Command {
  return {
    name,
    summary,
    arguments: [],
    options: {
      ...STORE_OPTIONS,
      flow: { value: 'NAME', help: 'The flow. Required.', isOnce: true },
      yes: { help: 'Has no effect, since this command does not ask.' },
      ...JSON_OPTION,
    },
    async run(_, values) {
      const { flow, json } = values;
      if (!flow) throw new Error(`Give the flow to ${name}, as --flow NAME.`);
      const paused = name === 'pause';
      await withSession(values, async ({ stored }) => {
        await flowsOf(stored, values);
        await stored.setPaused(flow, paused);
        if (json) printJson({ flow, paused });
        else printLines([`${paused ? 'Paused' : 'Resumed'} ${flow} in every process.`]);
        await report(stored, flow, { action: name, filter: { flow } });
      });
      return EXIT.ok;
    },
  };
}

/** The change has been made, so a failure to record it must not pass for a failure to make it. */
export async function report(
  stored: StoredPulses,
  flow: string,
  action: ActionReport,
): Promise<void> {
  const command = { user: userName(), host: hostname(), time: Date.now() };
  await stored.leaveReport(flow, { ...action, command }).catch((error: unknown) => {
    printError(`The app will not log this. ${messageOf(error)}`);
  });
}

function userName(): string {
  try {
    return userInfo().username;
  } catch {
    // A container may run as a user that has no name.
    return String(process.getuid?.());
  }
}
