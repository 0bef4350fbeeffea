import { fileURLToPath } from 'node:url';

export default {
  root: fileURLToPath(new URL('.', import.meta.url)),
  resolve: { alias: { pulsebus: fileURLToPath(new URL('../../src/index.ts', import.meta.url)) } },
  test: { include: ['*.vitest.mts'] },
};
