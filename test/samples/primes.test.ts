import { runScript } from '../support/process';

test('the primes sample shows states, results, an error and a cancellation', async () => {
  const { code, stdout, stderr } = await runScript('samples/primes/main.ts');
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout.trim().split('\n')).toEqual([
    '618970019642690137449562111 is pending.',
    'There are 4 numbers to test and 3 roots to take.',
    '1007 is composite.',
    '1000000000039 is prime.',
    '1000036000099 is composite.',
    'The root of 144 is 12.000.',
    'The root of -1 failed with RangeError: -1 has no real square root.',
    'The root of 2 is 1.414.',
    '618970019642690137449562111 is running.',
    '618970019642690137449562111 is cancelled.',
  ]);
});
