import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempFolder } from '../../../support/process';
import { requireOutsideJest, type PostgresServer } from './support';

/** Debian's PgBouncer in transaction mode, in front of `server`. */
export async function startPgBouncer({ host, port: serverPort }: PostgresServer, poolSize: number) {
  const port = await requireOutsideJest('../../../../scripts/free-port.mjs').freePort();
  const folder = tempFolder();
  const config = join(folder, 'pgbouncer.ini');
  chmodSync(folder, 0o755);
  writeFileSync(
    config,
    `[databases]
postgres = host=${host} port=${serverPort} user=postgres
[pgbouncer]
listen_addr = ${host}
listen_port = ${port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = ${poolSize}
`,
  );
  // It refuses to run as root, and Debian puts it where only root's PATH looks.
  const user = process.getuid?.() === 0 ? ['-u', 'nobody'] : [];
  const env = { PATH: `${process.env.PATH}:/usr/sbin` };
  const child = spawn('pgbouncer', [...user, config], { env, stdio: ['ignore', 'ignore', 'pipe'] });
  let log = '';
  await new Promise<void>((resolve, reject) => {
    child.stderr.on('data', (text) => (log += text).includes('process up') && resolve());
    child.on('error', (cause) => reject(new Error('Install pgbouncer.', { cause })));
    child.on('close', () => reject(new Error(`PgBouncer did not start:\n${log}`)));
  });
  return {
    url: `postgres://postgres@${host}:${port}/postgres`,
    log: () => log,
    stop: () => child.kill('SIGKILL') && once(child, 'close'),
  };
}
