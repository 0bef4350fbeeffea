#!/usr/bin/env node
import { parseArgs } from 'node:util';
import { messageOf } from '../core/describe';
import { auditVerify } from './audit-verify';
import { EXIT, type Command } from './command';
import { helpOf, overview, usageOf } from './help';
import { postgresSql } from './postgres-sql';

/** A command loads what it needs only when it runs, since some need optional packages. */
const COMMANDS: readonly Command[] = [auditVerify, postgresSql];

async function main(args: string[]): Promise<number> {
  const command = COMMANDS.find(({ name }) => name.split(' ').every((one, at) => one === args[at]));
  if (command) return run(command, args.slice(command.name.split(' ').length));
  if (args[0] === 'help' || args.some(isHelp)) return print(overview(COMMANDS));
  const problem = args.length > 0 ? `Unknown command ${JSON.stringify(args.join(' '))}.\n\n` : '';
  console.error(problem + overview(COMMANDS));
  return EXIT.cannotRun;
}

async function run(command: Command, args: string[]): Promise<number> {
  if (args.some(isHelp)) return print(helpOf(command));
  const { positionals, values } = parse(command, args);
  return command.run(positionals, values);
}

function parse(
  command: Command,
  args: string[],
): { positionals: string[]; values: Record<string, string | undefined> } {
  const options = Object.fromEntries(
    Object.keys(command.options).map((name) => [name, { type: 'string' as const }]),
  );
  try {
    const parsed = parseArgs({ args, options, allowPositionals: true });
    const missing = command.arguments[parsed.positionals.length];
    const extra = parsed.positionals[command.arguments.length];
    if (missing) throw new Error(`Missing <${missing}>`);
    if (extra !== undefined) throw new Error(`Unexpected argument ${JSON.stringify(extra)}`);
    return parsed;
  } catch (cause) {
    const [problem] = messageOf(cause).split(/\.\s/);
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

main(process.argv.slice(2)).then(
  (code) => (process.exitCode = code),
  (error: unknown) => {
    console.error(messageOf(error));
    process.exitCode = EXIT.cannotRun;
  },
);
