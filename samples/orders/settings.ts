import { appendFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';

/** The command line, checked. */
export class Settings {
  readonly port: number;
  readonly auditFile: string;

  constructor(args: string[]) {
    const options = {
      port: { type: 'string', default: '3000' },
      audit: { type: 'string', default: 'audit.log' },
    } as const;
    const { values } = parseArgs({ args, options });
    this.port = Number(values.port);
    if (!/^\d+$/.test(values.port) || this.port > 65_535)
      throw new Error(`--port takes a number from 0 to 65535, but got "${values.port}".`);
    this.auditFile = resolve(values.audit);
    // No order is taken unless it can be audited.
    appendFileSync(this.auditFile, '');
  }
}
