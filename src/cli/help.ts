import type { Command } from './command';

export function overview(commands: readonly Command[]): string {
  return [
    'Usage: pulsebus <command>',
    table(commands.map(({ name, summary }) => [name, summary])),
    'For the details of one, run: pulsebus <command> --help',
  ].join('\n\n');
}

export function usageOf({ name, arguments: names, options }: Command): string {
  const flags = Object.entries(options).map(([flag, { value }]) => `[--${flag} ${value}]`);
  return ['pulsebus', name, ...names.map((one) => `<${one}>`), ...flags].join(' ');
}

export function helpOf(command: Command): string {
  const { summary, options, notes } = command;
  const flags = Object.entries(options).map(([flag, one]) => [`--${flag} ${one.value}`, one.help]);
  return [`Usage: ${usageOf(command)}`, summary, table(flags), notes].filter(Boolean).join('\n\n');
}

function table(rows: readonly string[][]): string {
  const width = Math.max(...rows.map(([name]) => name!.length));
  return rows.map(([name, text]) => `  ${name!.padEnd(width)}  ${text}`).join('\n');
}
