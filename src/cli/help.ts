import type { Command, Options } from './command';

const MAX_FLAGS_IN_USAGE = 3;

export function overview(commands: readonly Command[]): string {
  return [
    'Usage: pulsebus <command>',
    table(commands.map(({ name, summary }) => [name, summary])),
    'For the details of one, run: pulsebus <command> --help',
  ].join('\n\n');
}

export function usageOf({ name, arguments: names, optionalArgument, options }: Command): string {
  const flags = flagsOf(options).map(([flag]) => `[${flag}]`);
  const shown = flags.length > MAX_FLAGS_IN_USAGE ? ['[options]'] : flags;
  const optional = optionalArgument ? [`[<${optionalArgument}>]`] : [];
  return ['pulsebus', name, ...names.map((one) => `<${one}>`), ...optional, ...shown].join(' ');
}

export function helpOf(command: Command): string {
  const { summary, options, notes } = command;
  const flags = table(flagsOf(options));
  return [`Usage: ${usageOf(command)}`, summary, flags, notes].filter(Boolean).join('\n\n');
}

function flagsOf(options: Options): [flag: string, help: string][] {
  return Object.entries(options).map(([name, { value, help }]) => [
    value ? `--${name} ${value}` : `--${name}`,
    help,
  ]);
}

function table(rows: readonly string[][]): string {
  const width = Math.max(...rows.map(([name]) => name!.length));
  return rows.map(([name, text]) => `  ${name!.padEnd(width)}  ${text}`).join('\n');
}
