#!/usr/bin/env node
import { parseArgs } from 'node:util';
import { messageOf } from '../core/describe';
import { auditExport } from './audit-export';
import { auditVerify } from './audit-verify';
import { cancel, discard, pause, replay, resume, runNow } from './changing';
import { EXIT, type Command, type Values } from './command';
import { helpOf, overview, usageOf } from './help';
import { dead, pending } from './listing';
import { postgresSql } from './postgres-sql';
import { sagasCancel, sagasList, sagasShow } from './sagas';
import { status } from './status';
import { printError, withoutPasswords } from './terminal';

/** A command loads what it needs only when it runs, since some need optional packages. */
const COMMANDS: readonly Command[] = [
  status,
  pending,
  cancel,
  runNow,
  dead,
  replay,
  discard,
  pause,
  resume,
  sagasList,
  sagasShow,
  sagasCancel,
  auditVerify,
  auditExport,
  postgresSql,
];

async function main(args: string[]): Promise<number> {
  const command = COMMANDS.find(({ name }) => name.split(' ').every((one, at) => one === args[at]));
  if (command) return run(command, args.slice(command.name.split(' ').length));
  if (args[0] === 'help' || args.some(isHelp)) return print(overview(COMMANDS));
  const words = args.slice(0, 2).filter((one, at) => at === 0 || /^[a-z]+$/.test(one));
  if (args.length > 0) printError(`Unknown command ${JSON.stringify(words.join(' '))}.`);
  console.error((args.length > 0 ? '\n' : '') + overview(COMMANDS));
  return EXIT.cannotRun;
}

async function run(command: Command, args: string[]): Promise<number> {
  if (args.some(isHelp)) return print(helpOf(command));
  const { positionals, values } = parse(command, args);
  return command.run(positionals, values);
}

function parse(command: Command, args: string[]): { positionals: string[]; values: Values } {
  const options = Object.fromEntries(
    Object.entries(command.options).map(([name, { value }]) => [
      name,
      { type: value ? ('string' as const) : ('boolean' as const) },
    ]),
  );
  try {
    const { positionals, tokens } = parseArgs({
      args,
      options,
      allowPositionals: true,
      tokens: true,
    });
    const missing = command.arguments[positionals.length];
    const extra = positionals[command.arguments.length + (command.optionalArgument ? 1 : 0)];
    if (missing) throw new Error(`Missing <${missing}>`);
    if (extra !== undefined) throw new Error(`Unexpected argument ${JSON.stringify(extra)}`);
    const values: Record<string, string> = {};
    for (const token of tokens) {
      if (token.kind !== 'option') continue;
      // Whoever gives two filters of one kind means both, and would get only the last.
      if (token.name in values && command.options[token.name]!.isOnce)
        throw new Error(`--${token.name} is given twice`);
      values[token.name] = token.value ?? 'true';
    }
    return { positionals, values };
  } catch (cause) {
    const [problem] = withoutPasswords(messageOf(cause)).split(/\.\s/);
    throw new Error(`${problem}. Usage: ${usageOf(command)}`, { cause });
  }
}

function isHelp(argument: string): boolean {
  return argument === '--help' || argument === '-h';
}

function print(text: string): number {
  console.log(text);
  return EXIT.ok;
}

// A reader such as `head` may leave early. The command still finishes, and its exit code stands.
for (const stream of [process.stdout, process.stderr])
  stream.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code === 'EPIPE') return;
    printError(`The output cannot be written: ${error.message}`);
    process.exit(EXIT.cannotRun);
  });

main(process.argv.slice(2)).then(
  (code) => (process.exitCode = code),
  (error: unknown) => {
    printError(messageOf(error));
    process.exitCode = EXIT.cannotRun;
  },
);
