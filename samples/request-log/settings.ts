import { appendFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';

/** The command line, checked. */
export class Settings {
  readonly port: number;
  readonly file: string;

  constructor(args: string[]) {
    const { port = '3000', file = 'requests.log' } = parseArgs({
      args,
      options: { port: { type: 'string' }, file: { type: 'string' } },
    }).values;
    if (!/^\d+$/.test(port) || Number(port) > 65_535)
      throw new Error(`--port takes a number from 0 to 65535, but got "${port}".`);
    this.port = Number(port);
    this.file = resolve(file);
    // A file that cannot be written fails now, not at the first request.
    appendFileSync(this.file, '');
  }
}
