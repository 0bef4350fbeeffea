import type { Fleet } from '../bus/contracts/managing';
import { EXIT, type Command } from './command';
import { flowsOf } from './filter';
import { JSON_OPTION, STORE_OPTIONS, withSession } from './store';
import { durationOf, printJson, printLines, printTable } from './terminal';

export const status: Command = {
  name: 'status',
  summary: 'Shows every durable flow, and the processes that are running.',
  arguments: [],
  options: {
    ...STORE_OPTIONS,
    flow: { value: 'NAME', help: 'Only this flow, and the processes that consume it.' },
    ...JSON_OPTION,
  },

  async run(_, values) {
    const fleet = await withSession(values, async ({ stored }) => {
      if (values.flow === undefined) return stored.fleet();
      const { flow } = stored.placesOf(await flowsOf(stored, values))[0]!;
      return narrowed(await stored.fleet(), flow!);
    });
    if (values.json) printJson(fleet);
    else printFleet(fleet);
    return EXIT.ok;
  },
};

function narrowed({ processes, flows }: Fleet, flow: string): Fleet {
  return {
    processes: processes.filter((one) => one.flows.includes(flow)),
    flows: Object.fromEntries(Object.entries(flows).filter(([name]) => name === flow)),
  };
}

function printFleet({ processes, flows }: Fleet): void {
  const rows = Object.entries(flows).map(([name, flow]) => [
    name,
    flow.waiting,
    flow.delayed,
    flow.running,
    flow.deadLetters,
    flow.consumers,
    flow.oldestWaitingMs > 0 ? durationOf(flow.oldestWaitingMs) : '-',
    flow.paused ? 'paused' : flow.consumers === 0 ? 'no consumer' : 'active',
  ]);
  const heads = ['FLOW', 'WAITING', 'DELAYED', 'RUNNING', 'DEAD', 'CONSUMERS', 'OLDEST', 'STATE'];
  if (rows.length > 0) printTable(heads, rows);
  else printLines(['No flow is stored here. Check the URL, and --schema or --prefix.']);
  if (processes.length === 0) return printLines(['', 'No process is running.']);
  printLines(['']);
  printTable(
    ['PROCESS', 'UP', 'CONSUMES'],
    processes.map(({ host, pid, startedAt, flows: consumed }) => [
      `${host}:${pid}`,
      durationOf(Math.max(Date.now() - startedAt.getTime(), 0)),
      consumed.join(', ') || '-',
    ]),
  );
  const problems = processes.flatMap(({ host, pid, problems: all }) =>
    all.map((problem) => `${host}:${pid}: ${problem}`),
  );
  if (problems.length > 0) printLines(['', ...problems]);
}
