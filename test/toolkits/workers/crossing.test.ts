import { createSecretKey } from 'node:crypto';
import { MessageChannel } from 'node:worker_threads';
import { transfer } from 'pulsebus/workers';
import { createPool, tasks } from './support';

test('a Buffer stays a Buffer, and an error keeps its fields, wherever they lie and both ways', async () => {
  const failure = Object.assign(new RangeError('Too far.'), {
    code: 'E_FAR',
    body: Buffer.from('!'),
  });
  const request = { bytes: Buffer.from('hi'), nested: new Map([['failure', failure]]) };
  const result = await createPool().queue<unknown, any>(tasks, 'describeParts').add(request);
  expect([result.text, String(result.echo.get('bytes'))]).toEqual(['hi', 'hi']);
  expect(result.failure).toBeInstanceOf(RangeError);
  expect([result.failure.code, String(result.failure.body)]).toEqual(['E_FAR', '!']);
});

test("Node's own cloneable and transferred objects cross, and a class's instance crosses as its fields", async () => {
  class Point {
    x = 1;
  }
  const { port1, port2 } = new MessageChannel();
  const request = {
    blob: new Blob(['hi']),
    key: createSecretKey('key', 'utf8'),
    point: new Point(),
  };
  const pool = createPool();
  const { blob, key, point } = await pool.queue<unknown, any>(tasks, 'echo').add(request);
  expect([await blob.text(), String(key.export()), point]).toEqual(['hi', 'key', { x: 1 }]);
  await pool.queue(tasks, 'threadId').add({ port1 }, { transfer: [port1] });
  port2.close();
});

test.each<[string, string, unknown]>([
  [
    'request.link cannot be cloned: it is an instance of URL',
    'echo',
    { link: new URL('file:///hunter2') },
  ],
  ['request.a[0] cannot be cloned: it is a function', 'echo', { a: [() => 'hunter2'] }],
  ['request[40] cannot be cloned: it is a Proxy', 'echo', [...Array(40), new Proxy({}, {})]],
  ['The request cannot cross', 'echo', new Error('', { cause: () => 'hunter2' })],
  ['result.links[0] cannot be cloned', 'returnUrl', null],
])('a task fails with "%s", and no value', async (message, name, request) => {
  const { error } = (await createPool().queue(tasks, name).add(request).settled()) as any;
  expect(error).toMatchObject({ code: 'NOT_CLONEABLE', message: expect.stringContaining(message) });
  expect(error.stack + error.cause?.stack).not.toContain('hunter2');
});

test.each(['throwWithSecrets', 'throwUncaughtWithSecrets'])(
  "%s: an error's fields keep their shape, so a logger can redact them, and toJSON is obeyed",
  async (name) => {
    const { error } = (await createPool().queue(tasks, name).add(null).settled()) as any;
    const thrown = error.cause ?? error;
    expect(thrown.config).toEqual({ user: 'ada', token: '[hidden]' });
    expect(thrown.stack).toContain(tasks);
    expect(error.message).toMatch(/401$/);
  },
);

test('a transfer option, even an empty one, uses up the mark on the request', async () => {
  const queue = createPool().queue(tasks, 'threadId');
  const bytes = Uint8Array.of(1, 2);
  await queue.add(transfer(bytes, [bytes.buffer]), { transfer: [] });
  await queue.add(bytes);
  expect(bytes).toHaveLength(2);
});

test('a request that is marked with transfer moves, and arrives whole', async () => {
  const bytes = Uint8Array.of(1, 2);
  const task = createPool()
    .queue(tasks, 'echo')
    .add(transfer({ bytes }, [bytes.buffer]));
  expect([...((await task) as { bytes: Uint8Array }).bytes]).toEqual([1, 2]);
  expect(bytes).toHaveLength(0);
});
