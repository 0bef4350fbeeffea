import { pino, type LoggerOptions } from 'pino';
import { flowOf, startBus } from '../../support/bus';
import { Talker, ways } from './fixtures/logging-flow';
import { Run, Told } from './fixtures/pulses';

const worker = require.resolve('./fixtures/logging-flow');
const refuse = ({ what }: Told) => {
  throw Object.assign(new Error('Refused.'), { config: { password: what } });
};

/** The lines that each script leaves, without what differs from run to run. */
async function linesOf(scripts: string[], options: LoggerOptions, place: { worker?: string }) {
  let lines: any[] = [];
  const varies = (name: string) => /^(stack|pulseId|correlationId|causationId)$/.test(name);
  const write = (line: string) =>
    void lines.push(JSON.parse(line, (name, value) => (varies(name) ? typeof value : value)));
  const logger = pino({ base: null, timestamp: false, ...options }, { write });
  const { conduit } = await startBus([[Talker, place], flowOf(Told, refuse)], {
    logger,
    workers: { maxThreads: 1 },
  });
  const byScript: Record<string, any[]> = {};
  for (const script of scripts) {
    byScript[script] = lines = [];
    await conduit.ask(new Run(script)).catch(() => {});
  }
  return byScript;
}

test.each<[string, string[], LoggerOptions]>([
  [
    'redaction and serializers',
    Object.keys(ways),
    {
      redact: ['password', 'err.config.password'],
      serializers: { headers: (map) => [...map.keys()], err: pino.stdSerializers.err },
    },
  ],
  ['its own errorKey', ['bare error'], { errorKey: 'error', redact: ['error.token'] }],
])(
  'under a logger with %s, a worker flow leaves the lines of an inline one',
  async (_, scripts, options) => {
    const onThread = await linesOf(scripts, options, { worker });
    expect(onThread).toEqual(await linesOf(scripts, options, {}));
    expect(Object.values(onThread)).not.toContainEqual([]);
    expect(JSON.stringify(onThread)).not.toContain('hunter2');
  },
);

test('a line and its error survive a serializer that needs a class which stayed in the thread', async () => {
  const serializers = { user: (user: Told) => user.shout(), err: pino.stdSerializers.err };
  const { instance } = await linesOf(['instance'], { serializers }, { worker });
  expect(instance).toMatchObject([
    {
      msg: 'Seen.',
      n: 1,
      err: { stack: 'string' },
      fieldsLeftOut: expect.stringContaining('TypeError'),
    },
  ]);
});
