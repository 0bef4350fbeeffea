import fs from 'node:fs';
import { newFile, numbersIn, writeTrail } from './support';

test("another machine's lock is taken over once it has been seen not to change", async () => {
  const file = newFile();
  const lock = `${file}.0123456789ab-1-1-00000000.lock`;
  fs.writeFileSync(lock, '');
  await writeTrail(1, { file });
  expect(numbersIn(file)).toEqual([0]);
  expect(fs.existsSync(lock)).toBe(false);
}, 60_000);
