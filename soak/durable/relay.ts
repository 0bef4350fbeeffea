import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { host } from '../../scripts/free-port.mjs';

/** The network between the buses and the soak's own server, which listens on `port`. */
export async function startRelay(port: number) {
  const sockets = new Set<Socket>();
  let isFrozen = false;
  function pass(from: Socket, to: Socket): void {
    sockets.add(from.setNoDelay());
    from.on('data', (data) => to.write(data));
    from.on('error', () => to.destroy());
    from.on('close', () => sockets.delete(from) && to.end());
    if (isFrozen) from.pause();
  }
  const relay = createServer((client) => {
    const server = connect(port, host);
    pass(client, server);
    pass(server, client);
  }).listen(0, host);
  await once(relay, 'listening');
  const drop = () => sockets.forEach((socket) => socket.destroy());
  return {
    address: `${host}:${(relay.address() as AddressInfo).port}`,
    /** Breaks every connection, and loses what was on its way. */
    drop,
    /** Holds back all bytes for a while, and tells neither end. */
    async freeze(ms: number) {
      isFrozen = true;
      for (const socket of sockets) socket.pause();
      await sleep(ms);
      isFrozen = false;
      for (const socket of sockets) socket.resume();
    },
    /** New connections reach another server. */
    leadTo: (other: number) => void (port = other),
    stop(this: void) {
      relay.close();
      drop();
    },
  };
}

export type Relay = Awaited<ReturnType<typeof startRelay>>;
