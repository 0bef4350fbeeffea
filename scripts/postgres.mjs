import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';
import { freePort, host } from './free-port.mjs';
import { findPostgres } from './programs.mjs';

const user = 'postgres';

/** PostgreSQL refuses to run as root, so root runs it as nobody. */
function account() {
  if (process.getuid?.() !== 0) return {};
  const id = (flag) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }));
  return { uid: id('-u'), gid: id('-g') };
}

function launch(command, args, options) {
  const server = spawn(command, args, { ...options, stdio: ['ignore', 'ignore', 'pipe'] });
  const ready = new Promise((resolve, reject) => {
    let log = '';
    const read = (text) => {
      log += text;
      if (!/ready to accept (read-only )?connections/.test(log)) return;
      server.stderr.off('data', read).resume();
      resolve();
    };
    server.stderr.setEncoding('utf8').on('data', read);
    server.on('error', reject);
    server.on('close', () => reject(new Error(`PostgreSQL did not start:\n${log}`)));
  });
  return { server, ready };
}

/**
 * A new PostgreSQL server on a free loopback port, which ends with this process at the latest.
 * `settings` are as in postgresql.conf, and the defaults are PostgreSQL's own, `fsync` included.
 */
export function startPostgres(settings = {}) {
  return start(settings, 'initdb', ['-A', 'trust', '-E', 'UTF8']);
}

/** Like `startPostgres`, but a read-only copy that follows `primary` until it is promoted. */
export function startReplica(primary) {
  const source = ['-h', primary.host, '-p', String(primary.port)];
  return start({}, 'pg_basebackup', [...source, '--write-recovery-conf', '--checkpoint=fast']);
}

/** `program` makes the server's files. */
async function start(settings, program, flags) {
  const bin = findPostgres();
  if (!bin)
    throw new Error('No PostgreSQL server was found. Install one, or put its initdb on the PATH.');
  const folder = mkdtempSync(join(tmpdir(), 'pulsebus-postgres-'));
  const options = { ...account(), cwd: folder, env: { ...process.env, LC_ALL: 'C' } };
  if (options.uid) chownSync(folder, options.uid, options.gid);

  let server;
  // SIGQUIT ends the server's children too, with no checkpoint. SIGKILL would leave them running.
  const kill = async () => {
    if (server?.kill('SIGQUIT')) await once(server, 'close');
  };
  const cleanUp = () => {
    server?.kill('SIGQUIT');
    rmSync(folder, { recursive: true, force: true, maxRetries: 5 });
  };
  process.on('exit', cleanUp);

  const shared = ['-D', 'data', '-U', user, '--no-sync'];
  // The folder on the PATH may hold links to only some of PostgreSQL's programs.
  const path = join(dirname(realpathSync(join(bin, 'initdb'))), program);
  await promisify(execFile)(path, [...shared, ...flags], options);

  const port = await freePort();
  const all = { listen_addresses: host, port, unix_socket_directories: '', ...settings };
  const args = Object.entries(all).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
  const restart = async () => {
    await kill();
    const launched = launch(join(bin, 'postgres'), ['-D', 'data', ...args], options);
    server = launched.server;
    await launched.ready;
  };
  await restart();

  const urlOf = (database) => `postgres://${user}@${host}:${port}/${database}`;
  const url = urlOf('postgres');
  let databases = 0;
  return {
    host,
    port,
    url,
    /** Makes an empty database, and gives its URL. */
    async createDatabase() {
      const name = `database_${++databases}`;
      const client = new pg.Client(url);
      await client.connect();
      await client.query(`CREATE DATABASE ${name}`).finally(() => client.end());
      return urlOf(name);
    },
    /** Ends it as a crash would. Its files stay, for `restart`. */
    kill,
    restart,
    async stop() {
      await kill();
      process.off('exit', cleanUp);
      cleanUp();
    },
  };
}
