import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { freePort, host } from './free-port.mjs';

/**
 * A redis-server on a free loopback port, which ends with this process at the latest.
 * `settings` are as in redis.conf. Without any, it saves nothing.
 */
export async function startRedis(cwd, settings = {}) {
  const port = await freePort();
  const all = { port, bind: host, save: '', ...settings };
  const args = Object.entries(all).flatMap(([name, value]) => [`--${name}`, value]);
  let server;
  const signal = () => server?.kill('SIGKILL');
  /** Ends it as a crash would. Its files stay, for `restart`. */
  const kill = async () => {
    if (signal()) await once(server, 'close');
  };
  const restart = async () => {
    await kill();
    server = spawn('redis-server', args, { cwd });
    await new Promise((resolve, reject) => {
      server.stdout.on('data', (text) => String(text).includes('Ready to accept') && resolve());
      server.on('error', reject).on('exit', () => reject(new Error('redis-server did not start.')));
    });
  };
  const stop = () => {
    process.off('exit', signal);
    return kill();
  };
  process.on('exit', signal);
  await restart();
  return { host, port, kill, restart, stop };
}
