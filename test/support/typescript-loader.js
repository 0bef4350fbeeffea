// Loads TypeScript in the processes and threads that tests start, in place of tsx/cjs. They start by
// the hundred, and tsx would spend more time on each than the test does. The compiler is the same,
// esbuild. The tests of loaders and of `npm start` use tsx itself.
const { createHash } = require('node:crypto');
const { mkdirSync, readFileSync, renameSync, writeFileSync } = require('node:fs');
const Module = require('node:module');
const { tmpdir } = require('node:os');
const { join } = require('node:path');
const { threadId } = require('node:worker_threads');
const entryPoints = require('./entry-points');

const cache = join(tmpdir(), `pulsebus_compiled_${process.getuid?.() ?? ''}`);
const options = {
  loader: 'ts',
  format: 'cjs',
  target: 'node20',
  keepNames: true,
  tsconfigRaw: {
    compilerOptions: { experimentalDecorators: true, useDefineForClassFields: false },
  },
};
const settings = JSON.stringify([options, require('esbuild/package.json').version]);

function compile(file) {
  const source = readFileSync(file, 'utf8');
  const cached = join(cache, createHash('sha1').update(settings).update(source).digest('hex'));
  try {
    return readFileSync(cached, 'utf8');
  } catch {
    const { code } = require('esbuild').transformSync(source, { ...options, sourcefile: file });
    // Another thread may be reading it, so it appears whole or not at all.
    const draft = `${cached}-${process.pid}-${threadId}`;
    mkdirSync(cache, { recursive: true });
    writeFileSync(draft, code);
    renameSync(draft, cached);
    return code;
  }
}

require.extensions['.ts'] = (module, file) => module._compile(compile(file), file);

const resolveFilename = Module._resolveFilename;
Module._resolveFilename = function (request, ...rest) {
  if (request === 'tsx/cjs') return __filename;
  if (Object.hasOwn(entryPoints, request)) return entryPoints[request];
  return resolveFilename.call(this, request, ...rest);
};
