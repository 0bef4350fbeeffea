import { once } from 'node:events';
import { createServer } from 'node:net';

export const host = '127.0.0.1';

/** A loopback port that nothing listens on now. */
export async function freePort() {
  const probe = createServer().listen(0, host);
  await once(probe, 'listening');
  const { port } = probe.address();
  await once(probe.close(), 'close');
  return port;
}
