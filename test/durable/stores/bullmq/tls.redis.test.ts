import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { bullmqTransport } from 'pulsebus/bullmq';
import { gate } from '../../../support/async';
import { failureOf, makeBus, Ping, startBus } from '../../../support/bus';
import { tempFolder } from '../../../support/process';
import { LOOPBACK, startRedis, type RedisServer } from '../../../support/redis';
import { subject } from './support';

let server: RedisServer;
afterEach(() => server.stop());

test('it runs over TLS, and refuses a certificate that it has no reason to trust', async () => {
  const folder = tempFolder();
  const [key, certificate] = [join(folder, 'key.pem'), join(folder, 'certificate.pem')];
  const request = `req -x509 -newkey rsa:2048 -nodes -days 1 -subj /CN=test -addext subjectAltName=IP:${LOOPBACK}`;
  execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', certificate], {
    stdio: 'pipe',
  });
  // A server that has just stopped leaves a free port.
  const probe = await startRedis();
  const { port } = probe;
  await probe.stop();
  server = await startRedis({
    'tls-port': String(port),
    'tls-key-file': key,
    'tls-cert-file': certificate,
    'tls-auth-clients': 'no',
  });
  const url = `rediss://${LOOPBACK}:${port}`;

  const wary = makeBus([subject()], {
    transport: bullmqTransport({ connection: url, sendTimeoutMs: 2000 }),
  });
  expect(await failureOf(wary.nexus.start())).toMatchObject({
    code: 'TRANSPORT_FAILED',
    message: expect.stringMatching(/self.signed certificate/),
  });

  const got = gate<Ping>();
  const transport = bullmqTransport({
    connection: { url, tls: { ca: readFileSync(certificate) } },
  });
  const { conduit } = await startBus([subject(got.open)], { transport });
  await conduit.send(new Ping(1));
  expect(await got.opened).toEqual(new Ping(1));
});
