import type { IncomingMessage, Server, ServerResponse } from 'node:http';
import type { Deadline } from '../../core/deadline';
import { deferred, noop, type Deferred } from '../../core/promises';

/** A response shows that it is an event stream only once it has headers, and no event says when. */
const STREAM_CHECK_MS = 25;

/**
 * The requests in flight on a server. `server.close` alone would wait for connections, and a
 * keep-alive client or a WebSocket holds one open with no request.
 */
export class HttpRequests {
  readonly #open = new Set<ServerResponse>();
  #answered: Deferred<void> | undefined;
  #streamCheck: NodeJS.Timeout | undefined;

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
    this.endEventStreams();
    if (this.#open.size > 0) await deadline.meets(this.#answered.promise);
    const cutOff = this.#open.size;
    // An HTTP/2 server lacks it. Upgraded connections stay, for their gateways to close.
    this.server.closeAllConnections?.();
    return cutOff;
  }

  /** Ends each event stream, open now or later, until `release`. Its client will reconnect. */
  endEventStreams(): void {
    this.#streamCheck ??= setInterval(() => {
      for (const response of this.#open) if (isEventStream(response)) endStream(response);
    }, STREAM_CHECK_MS).unref();
  }

  release(): void {
    clearInterval(this.#streamCheck);
  }
}

function endConnectionAfter(response: ServerResponse): void {
  if (!response.headersSent && response.req.httpVersionMajor === 1)
    response.setHeader('Connection', 'close');
}

/** The answer to a POST may be streamed too, but it has an end, and its client cannot reconnect. */
function isEventStream(response: ServerResponse & { _header?: string | null }): boolean {
  if (response.req.method !== 'GET') return false;
  // `getHeader` misses the headers that were given only to `writeHead`, as under Fastify.
  const head = response._header ?? `content-type: ${String(response.getHeader('content-type'))}`;
  return /^content-type: text\/event-stream/im.test(head);
}

function endStream(response: ServerResponse): void {
  const { socket } = response.req;
  // It was ended at the last check, and its client does not read.
  if (response.writableEnded) return void socket.destroy();
  // The route may write again before it learns of the end, which it does when the socket closes.
  response.on('error', noop).end(() => socket.destroy());
}
