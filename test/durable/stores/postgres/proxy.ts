import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import type { PostgresServer } from './support';

const closers: (() => Promise<unknown>)[] = [];
afterAll(() => Promise.all(closers.splice(0).map((close) => close())));

/** A way to `server` whose connections can fall silent, with neither end being told. */
export async function startProxy({ host, port }: PostgresServer) {
  const sockets: Socket[] = [];
  let silentBelow = 0;
  const proxy = createServer((client) => {
    const server = connect(port, host);
    const place = sockets.length;
    const pass = (from: Socket, to: Socket) =>
      from
        .on('error', () => {})
        .on('data', (data) => place < silentBelow || to.write(data))
        .on('close', () => place < silentBelow || to.end());
    sockets.push(pass(client, server), pass(server, client));
  }).listen(0, host);
  await once(proxy, 'listening');
  closers.push(() => {
    for (const socket of sockets) socket.destroy();
    return once(proxy.close(), 'close');
  });
  return {
    connection: { host, port: (proxy.address() as AddressInfo).port, user: 'postgres' },
    silence: (which: 'open' | 'all') =>
      void (silentBelow = which === 'all' ? Infinity : sockets.length),
  };
}
