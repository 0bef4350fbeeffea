import { runScript } from '../support/process';

test('hello logs its greeting, and ends by itself', async () => {
  const { code, stdout, stderr } = await runScript('samples/hello/main.ts');
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(JSON.parse(stdout)).toMatchObject({ flow: 'LogGreeting', msg: 'Hello, world' });
});
