import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Deadline } from '../core/deadline';
import { deferred, type Deferred } from '../core/promises';

/**
 * The requests in flight on a server. `server.close` alone would wait for connections, and a
 * keep-alive client or a WebSocket holds one open with no request.
 */
export class HttpRequests {
  readonly #open = new Set<ServerResponse>();
  #answered: Deferred<void> | undefined;

  constructor(private readonly server: Server) {
    server.prependListener('request', (_: IncomingMessage, response: ServerResponse) => {
      this.#open.add(response);
      if (this.#answered) endConnectionAfter(response);
      response.on('close', () => {
        this.#open.delete(response);
        if (this.#open.size === 0) this.#answered?.resolve();
      });
    });
  }

  /** Stops listening, and gives the number of requests that `deadline` cut off. */
  async close(deadline: Deadline): Promise<number> {
    this.#answered = deferred();
    if (this.server.listening) this.server.close();
    this.#open.forEach(endConnectionAfter);
    if (this.#open.size > 0) await deadline.meets(this.#answered.promise);
    const cutOff = this.#open.size;
    // An HTTP/2 server lacks it. Upgraded connections stay, for their gateways to close.
    this.server.closeAllConnections?.();
    return cutOff;
  }
}

function endConnectionAfter(response: ServerResponse): void {
  if (!response.headersSent && response.req.httpVersionMajor === 1)
    response.setHeader('Connection', 'close');
}
