import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';

const host = '127.0.0.1';

/** A redis-server on a free loopback port, which saves nothing and ends with this process at the latest. */
export async function startRedis(cwd) {
  const probe = createServer().listen(0, host);
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  const server = spawn('redis-server', ['--port', port, '--bind', host, '--save', ''], { cwd });
  process.on('exit', () => server.kill('SIGKILL'));
  await new Promise((resolve, reject) => {
    server.stdout.on('data', (text) => String(text).includes('Ready to accept') && resolve());
    server.on('error', reject).on('exit', () => reject(new Error('redis-server did not start.')));
  });
  const stop = async () => {
    if (server.kill('SIGKILL')) await once(server, 'close');
  };
  return { host, port, stop };
}
