import { dashboard } from 'pulsebus/dashboard';
import { flowOf, makeBus, Ping, startBus } from '../../support/bus';
import { clientOf, listen, serve } from './support';

const start = () => startBus([flowOf(Ping, () => {}, { name: 'pings' })]);
const READS = [
  'overview',
  'letters',
  'letter',
  'groups',
  'chains',
  'chain',
  'pending',
  'sagas',
  'saga',
];
const ACTIONS = [
  'pause',
  'resume',
  'pauseEverywhere',
  'resumeEverywhere',
  'replay',
  'replayAll',
  'discard',
  'discardAll',
  'cancel',
  'runNow',
];
const REQUESTS = 1 + READS.length + ACTIONS.length;

test.each<[string, unknown, string]>([
  ['no options', undefined, '"authorize" takes a function'],
  ['no authorize', { readOnly: false }, '"authorize" takes a function'],
  ['text for a boolean', { authorize: () => true, readOnly: 'false' }, '"readOnly" takes true'],
  ['a bad path', { authorize: () => true, redact: ['a..b'] }, '"redact" takes an array'],
  ['an unknown option', { authorize: () => true, readonly: false }, 'unknown option "readonly"'],
])('refuses %s', (_, options, message) => {
  expect(() => dashboard(makeBus([]).nexus, options as any)).toThrow(message);
});

test('refuses what is no Nexus', () => {
  expect(() => dashboard(makeBus([]).conduit as any, { authorize: () => true })).toThrow('"nexus"');
});

test.each([
  ['false', () => false, 0],
  ['a promise of false', async () => false, 0],
  ['a value that is only truthy', () => 'no', 0],
  ['a rejection', () => Promise.reject(new Error('secret')), REQUESTS],
  ['an error', () => JSON.parse('secret'), REQUESTS],
])('lets nobody in when authorize gives %s', async (_, authorize, logged) => {
  const { nexus, lines } = await start();
  const { call } = await serve(nexus, { authorize: authorize as any });
  const answers = await Promise.all([
    ...['', ...READS].map((name) => call(name)),
    ...ACTIONS.map((name) => call(name, { flow: 'pings' }, { method: 'POST' })),
  ]);
  for (const { status, body } of answers)
    expect([status, body]).toEqual([403, { error: 'You may not use this dashboard.' }]);
  expect(lines.filter(({ msg }) => msg.includes('"authorize"'))).toHaveLength(logged);
});

test('is read-only by default', async () => {
  const { nexus } = await start();
  const { act, overview } = await serve(nexus, { readOnly: undefined });
  expect((await overview()).readOnly).toBe(true);
  for (const name of ACTIONS)
    expect((await act(name, { flow: 'pings' })).body.error).toBe('This dashboard is read-only.');
  expect(nexus.health().flows.pings!.paused).toBe(false);
});

test('pauses and resumes a flow, and logs both', async () => {
  const { nexus, lines } = await start();
  const { act, url } = await serve(nexus);
  await act('pause', { flow: 'pings' }, { origin: new URL(url).origin });
  expect(nexus.health().flows.pings!.paused).toBe(true);
  await act('resume', { flow: 'pings' });
  expect(nexus.health().flows.pings!.paused).toBe(false);
  expect(lines).toMatchObject([
    { level: 40, action: 'pause', flow: 'pings', remoteAddress: '127.0.0.1' },
    { level: 40, action: 'resume', flow: 'pings' },
  ]);
});

test.each([
  ['another site', { 'sec-fetch-site': 'cross-site' }],
  ['a sibling site', { 'sec-fetch-site': 'same-site' }],
  ['another origin', { origin: 'http://other.test' }],
  ['an opaque origin', { origin: 'null' }],
  ['a page with no token', { 'x-pulsebus-token': '' }],
])('does nothing for %s', async (_, headers) => {
  const { nexus } = await start();
  const { act } = await serve(nexus);
  for (const name of ACTIONS)
    expect((await act(name, { flow: 'pings' }, headers)).status).toBe(403);
  expect(nexus.health().flows.pings!.paused).toBe(false);
});

test('does nothing for a GET, or for the page of another process', async () => {
  const { nexus } = await start();
  const [one, other] = [await serve(nexus), await serve(nexus)];
  const headers = { 'x-pulsebus-token': (await one.overview()).token };
  expect((await one.call('pause', { flow: 'pings' }, { headers })).status).toBe(404);
  expect((await other.act('pause', { flow: 'pings' }, headers)).status).toBe(403);
  expect(nexus.health().flows.pings!.paused).toBe(false);
});

test("is not opened to other sites by the app's CORS settings", async () => {
  const handler = dashboard((await start()).nexus, { authorize: () => true });
  const { url } = await listen((request, response) =>
    handler(request, response.setHeader('Access-Control-Allow-Origin', '*')),
  );
  const { call } = clientOf(url);
  expect((await call('overview')).headers.has('access-control-allow-origin')).toBe(false);
  expect((await call('overview', {}, { headers: { origin: 'http://a.test' } })).status).toBe(403);
});

test('says what is wrong with a bad request', async () => {
  const { call, act } = await serve((await start()).nexus);
  const answers = [
    await call('constructor'),
    await call('letters', { limit: 101 }),
    await call('letters', { limit: 1, cursor: '1_-1' }),
    await call('letter', { id: '1', storedFor: 'pings' }),
    await call('chain'),
    await act('pause', { flow: '__proto__' }),
    await act('replayAll', { until: 'now' }),
    await act('discardAll', { selected: '[[1]]' }),
    await act('cancel', { flow: 'pings', state: 'delayed' }),
    await call('pending', { state: 'dead' }),
    await act('pauseEverywhere', { flow: 'pings' }),
  ];
  expect(answers.map(({ status, body }) => `${status} ${body.error}`)).toEqual([
    expect.stringContaining('404 The dashboard knows no such request'),
    '400 "limit" takes a number from 1 to 100.',
    expect.stringContaining('400 "cursor"'),
    expect.stringContaining('404 This dead letter is gone'),
    '400 The request lacks "id".',
    '404 The bus has no such flow.',
    expect.stringContaining('400 "until"'),
    expect.stringContaining('400 "selected"'),
    '400 The request lacks "pulseId".',
    expect.stringContaining('400 "state" takes one of'),
    expect.stringMatching(/^400 .*is not durable/),
  ]);
});
