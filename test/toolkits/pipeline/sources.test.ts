import { once } from 'node:events';
import { createServer, request, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { PassThrough } from 'node:stream';
import { pipeline, type StageFailedError } from 'pulsebus/pipeline';
import { settle } from '../../support/async';

test('the error of a stream fails the run', async () => {
  const source = new PassThrough();
  const done = pipeline().forEach(String).run(source);
  await settle();
  source.destroy(new Error('cut off'));
  await expect(done).rejects.toMatchObject({ stage: 'source', cause: { message: 'cut off' } });
});

test('a failure closes a silent stream', async () => {
  const source = new PassThrough();
  source.write('first');
  const done = pipeline()
    .forEach(() => settle().then(() => Promise.reject('boom')))
    .run(source);
  await expect(done).rejects.toMatchObject({ cause: 'boom' });
  expect(source.destroyed).toBe(true);
});

test('a server can still answer a request whose body failed the run', async () => {
  const chain = pipeline<Buffer>().forEach(() => Promise.reject(new Error('bad row')));
  const server = createServer((body, response) => {
    chain.run(body).catch((error: StageFailedError) => response.writeHead(400).end(error.message));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  const upload = request({ host: '127.0.0.1', port, method: 'POST', agent: false });
  try {
    upload.write('the first of many rows');
    const [response] = (await once(upload, 'response')) as [IncomingMessage];
    expect(response.statusCode).toBe(400);
  } finally {
    upload.on('error', () => {}).destroy();
    server.close().closeAllConnections();
  }
});
