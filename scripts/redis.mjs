import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { freePort, host } from './free-port.mjs';

/** A redis-server on a free loopback port, which saves nothing and ends with this process at the latest. */
export async function startRedis(cwd) {
  const port = await freePort();
  const server = spawn('redis-server', ['--port', port, '--bind', host, '--save', ''], { cwd });
  const kill = () => server.kill('SIGKILL');
  process.on('exit', kill);
  await new Promise((resolve, reject) => {
    server.stdout.on('data', (text) => String(text).includes('Ready to accept') && resolve());
    server.on('error', reject).on('exit', () => reject(new Error('redis-server did not start.')));
  });
  const stop = async () => {
    process.off('exit', kill);
    if (kill()) await once(server, 'close');
  };
  return { host, port, stop };
}
