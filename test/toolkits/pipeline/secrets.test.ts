import { inspect } from 'node:util';
import { stdSerializers } from 'pino';
import { pipeline, type StageFailedError } from 'pulsebus/pipeline';
import { failureOf } from '../../support/bus';

const login = { password: ['hunter', 2].join('') };
const logins = pipeline<typeof login>();

test.each<[string, () => Promise<unknown>]>([
  ['a step that fails', () => logins.forEach(() => Promise.reject(new Error('no'))).run([login])],
  ['a flatMap that gives no iterable', () => logins.flatMap((item) => item as never).run([login])],
  ['a source that is not iterable', () => logins.run(login as never)],
])('the error of %s shows nothing of the item', async (_, run) => {
  const error = (await failureOf(run())) as Error;
  const forms = [inspect(error), JSON.stringify(error), JSON.stringify(stdSerializers.err(error))];
  expect(forms.join()).not.toContain(login.password);
});

test('the item can still be read from the error', async () => {
  const error = await failureOf(logins.forEach(() => Promise.reject('no')).run([login]));
  expect((error as StageFailedError).item).toBe(login);
});
