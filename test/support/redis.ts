import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer, type AddressInfo } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const LOOPBACK = '127.0.0.1';

export type RedisServer = Awaited<ReturnType<typeof startRedis>>;

async function freePort() {
  const server = createServer().listen(0, LOOPBACK);
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

function launch(args: string[]) {
  const child = spawn('redis-server', args, { stdio: ['ignore', 'pipe', 'inherit'] });
  return new Promise<ChildProcess>((resolve, reject) => {
    let output = '';
    child.stdout.setEncoding('utf8').on('data', (text: string) => {
      output += text;
      if (/Ready to accept connections|Sentinel ID/.test(output)) resolve(child);
    });
    child.on('error', (cause) => reject(new Error('Install redis-server first.', { cause })));
    child.on('close', () => reject(new Error(`redis-server ended:\n${output}`)));
  });
}

/** A real redis-server on a free loopback port. `settings` are as in redis.conf, or sentinel.conf. */
export async function startRedis(settings: Record<string, string> = {}, isSentinel = false) {
  const dir = mkdtempSync(join(tmpdir(), 'pulsebus-redis-'));
  const port = await freePort();
  const file = join(dir, 'redis.conf');
  const lines = Object.entries({ bind: LOOPBACK, port, dir, save: '""', ...settings });
  writeFileSync(file, lines.map((line) => `${line.join(' ')}\n`).join(''));
  const args = isSentinel ? [file, '--sentinel'] : [file];
  let child = await launch(args);
  const killOnExit = () => child.kill('SIGKILL');
  process.on('exit', killOnExit);

  const kill = async () => {
    if (child.kill('SIGKILL')) await once(child, 'close');
  };
  return {
    port,
    connection: { host: LOOPBACK, port },
    /** Ends it as a crash would. Its files stay, for `restart`. */
    kill,
    async restart() {
      await kill();
      child = await launch(args);
    },
    /** It keeps its sockets open, and answers nothing. */
    freeze: () => void child.kill('SIGSTOP'),
    thaw: () => void child.kill('SIGCONT'),
    async stop() {
      await kill();
      process.off('exit', killOnExit);
      rmSync(dir, { recursive: true, force: true });
    },
  };
}
