import { once } from 'node:events';
import { createServer, type RequestListener, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Nexus } from 'pulsebus';
import { dashboard, type DashboardOptions } from 'pulsebus/dashboard';
import type { LetterRow, Overview } from '../../../src/features/dashboard/protocol';

const servers: Server[] = [];
afterEach(() => servers.splice(0).forEach((server) => server.close().closeAllConnections()));

/** A server on loopback, which is closed after the test. */
export async function listen(listener: RequestListener, port = 0) {
  const server = createServer(listener).listen(port, '127.0.0.1');
  servers.push(server);
  await once(server, 'listening');
  ({ port } = server.address() as AddressInfo);
  return { server, port, url: `http://127.0.0.1:${port}/` };
}

/** Makes the requests that the page makes. */
export function clientOf(url: string) {
  async function call(name: string, params: object = {}, init: RequestInit = {}) {
    const given = Object.entries({ ...params, pulsebus: name }).filter(([, v]) => v !== undefined);
    const response = await fetch(`${url}?${new URLSearchParams(given).toString()}`, init);
    const { status, headers } = response;
    return { status, headers, body: (await response.json()) as any };
  }
  const read = async (name: string, params?: object) => {
    const { status, body } = await call(name, params);
    if (status !== 200) throw new Error(`${status}: ${body.error}`);
    return body;
  };
  const overview = (): Promise<Overview> => read('overview');
  return {
    call,
    read,
    overview,
    flow: async (name: string) => (await overview()).flows.find((flow) => flow.name === name)!,
    act: async (name: string, params: object, headers = {}) => {
      const { token } = await overview();
      const all = { 'x-pulsebus-token': token, ...headers };
      return call(name, params, { method: 'POST', headers: all });
    },
    /** Those of every page. */
    letters: async (filter = {}, limit = 50, cursor?: string) => {
      const letters: LetterRow[] = [];
      do {
        const page = await read('letters', { ...filter, limit, cursor });
        letters.push(...page.letters);
        cursor = page.next;
      } while (cursor);
      return letters;
    },
  };
}

/** A dashboard at a server's root. Unless `options` say otherwise, anybody may do anything. */
export async function serve(nexus: Nexus, options: Partial<DashboardOptions> = {}) {
  const handler = dashboard(nexus, { authorize: () => true, readOnly: false, ...options });
  const listening = await listen(handler);
  return { handler, ...listening, ...clientOf(listening.url) };
}

/** Asks until `check` passes, for what the dashboard itself learns only by polling. */
export async function eventually(check: () => unknown) {
  for (const endsAt = Date.now() + 30_000; ; await new Promise((go) => setTimeout(go, 25))) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > endsAt) throw error;
    }
  }
}
