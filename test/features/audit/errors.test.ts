import type { AuditOptions } from 'pulsebus';
import { flowOf, Ping } from '../../support/bus';
import { Data, linesOf, startAudited, writeTrail } from './support';

async function recorded(error: unknown, redact?: string[]) {
  return linesOf(await writeTrail([new Data({ error })], { redact }))[0].payload.error;
}

async function deadLetterLine(error: unknown, options?: AuditOptions) {
  const failing = flowOf(Ping, () => Promise.reject(error));
  const { conduit, nexus, file } = await startAudited({ outcomes: true, ...options }, [failing]);
  await conduit.send(new Ping());
  await nexus.stop();
  return linesOf(file);
}

describe('a redacted secret is not left in an error', () => {
  const cause = new Error('bad key quince');
  const reworded = new Error('quince');
  reworded.stack = String(reworded.stack);
  reworded.message = 'failed';

  test.each<[string, Error, string]>([
    ['its message', new Error('key quince'), 'error.message'],
    ['a message like a stack', new Error('key\n    at quince (a.js:1:1)'), 'error.message'],
    ['an earlier message', reworded, 'error.message'],
    ['a quoted field', Object.assign(new Error('key quince'), { key: 'quince' }), 'error.key'],
    ['a quoted cause', new Error(`failed: ${cause.message}`, { cause }), 'error.cause'],
    ["a cause's message", new Error(cause.message, { cause }), 'error.cause.message'],
    ['a nested message', new AggregateError([cause]), 'error.errors[*].message'],
  ])('%s', async (_name, error, path) => {
    const copy = await recorded(error, [path]);
    expect(JSON.stringify(copy)).not.toContain('quince');
    expect(copy.stack).toContain('errors.test.ts');
  });

  test('an error that does not quote the secret keeps its message and stack', async () => {
    const error = Object.assign(new Error('refused'), { key: 'quince' });
    const { message, stack } = error;
    expect(await recorded(error, ['error.key'])).toMatchObject({ message, stack });
  });
});

describe('errors inside an error', () => {
  const aggregate = new AggregateError([Object.assign(new Error('refused'), { code: 'E1' }), 7]);

  test('are in the payload, as is a code that is inherited', async () => {
    const suppressed = Object.defineProperty(new Error(), 'suppressed', { value: aggregate });
    expect((await recorded(suppressed)).suppressed.errors).toMatchObject([{ code: 'E1' }, 7]);
    class Late extends Error {}
    Object.assign(Late.prototype, { code: 'E_LATE' });
    expect(await recorded(new Late())).toMatchObject({ code: 'E_LATE' });
  });

  test("are in a dead letter's line, unless its message is redacted", async () => {
    const [, shown] = await deadLetterLine(aggregate);
    expect(shown.error.errors).toMatchObject([{ message: 'refused' }, { message: '7' }]);
    const [, hidden] = await deadLetterLine(aggregate, { redact: ['error.message'] });
    expect(hidden.error).toEqual({ name: 'AggregateError', message: '[Redacted]' });
  });
});

test('an include that gives a promise is reported, and is not taken for true', async () => {
  const include = (() => Promise.reject(new Error('unheard'))) as never;
  const { conduit, nexus } = await startAudited({ include });
  await conduit.send(new Ping());
  await nexus.idle();
  expect(await nexus.deadLetters.list()).toMatchObject([{ error: { code: 'INVALID_OPTION' } }]);
});
