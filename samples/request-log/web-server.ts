import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { inject, injectable } from 'inversify';
import { Conduit, HostedService } from 'pulsebus';
import { RequestReceived } from './request-log';
import { Settings } from './settings';

/** Starts after the bus and stops before it, so every request that it answers is logged. */
@injectable()
export class WebServer extends HostedService {
  readonly #server = createServer((request, response) => void this.#answer(request, response));
  #requests = 0;

  constructor(
    @inject(Conduit) private readonly conduit: Conduit,
    @inject(Settings) private readonly settings: Settings,
  ) {
    super();
  }

  async start() {
    await once(this.#server.listen(this.settings.port, '127.0.0.1'), 'listening');
    const { port } = this.#server.address() as AddressInfo;
    console.log(`Listening on http://127.0.0.1:${port}, logging to ${this.settings.file}`);
  }

  async stop(deadline: AbortSignal) {
    deadline.addEventListener('abort', () => this.#server.closeAllConnections());
    await once(this.#server.close(), 'close');
  }

  async #answer({ method = '', url = '' }: IncomingMessage, response: ServerResponse) {
    const number = ++this.#requests;
    let answer = `Request ${number}\n`;
    try {
      // Waits only while the log is full, so a slow disk slows the clients instead of filling memory.
      await this.conduit.send(new RequestReceived(number, method, url));
    } catch {
      response.statusCode = 503;
      answer = 'The request could not be logged.\n';
    }
    // A connection that is kept alive would hold up the stop.
    if (!this.#server.listening) response.setHeader('connection', 'close');
    response.end(answer);
  }
}
