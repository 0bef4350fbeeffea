// Usage: node scripts/build-dashboard.mjs [--print]
// Bundles dashboard-page/ into one HTML document, and puts that in place of dist/features/dashboard/page.js.
// It is a module and no loose file, so that it survives the bundler of a user's app.
import { createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const root = fileURLToPath(new URL('..', import.meta.url));
const read = (...path) => readFileSync(join(root, ...path), 'utf8');

const { outputFiles, metafile } = await build({
  absWorkingDir: root,
  entryPoints: ['dashboard-page/main.tsx', 'dashboard-page/styles/index.css'],
  outdir: 'page',
  bundle: true,
  minify: true,
  target: ['chrome123', 'firefox124', 'safari17.5'],
  // The whole licences are added below.
  legalComments: 'none',
  preserveSymlinks: true,
  metafile: true,
  write: false,
});

/** The licence of each package in the bundle, and of those that these have bundled themselves. */
function licences() {
  const inputs = Object.keys(metafile.inputs);
  const names = new Set(
    inputs.flatMap((path) => /node_modules\/((@[^/]+\/)?[^/]+)/.exec(path)?.[1] ?? []),
  );
  const notices = [];
  for (const name of names) {
    const { version, dependencies = {} } = JSON.parse(read('node_modules', name, 'package.json'));
    for (const dependency of Object.keys(dependencies)) names.add(dependency);
    notices.push(`${name} ${version}\n\n${read('node_modules', name, 'LICENSE').trim()}`);
  }
  return `The dashboard's page includes these libraries.\n\n${notices.join('\n\n\n')}\n`;
}

// A browser turns CRLF into LF before it checks a hash.
const notices = licences().replaceAll('\r', '');
const output = (extension) => outputFiles.find(({ path }) => path.endsWith(extension)).text;
const script = `/*!\n${notices}*/\n${output('.js')}`;
const style = output('.css');
const icon = `data:image/svg+xml,${encodeURIComponent(read('dashboard-page/icon.svg'))}`;
const hashOf = (text) => `'sha256-${createHash('sha256').update(text).digest('base64')}'`;

const page = JSON.stringify({
  html: `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>pulsebus</title>
<link rel="icon" href="${icon}">
<style>${style}</style>
<body>
<noscript>The dashboard needs JavaScript.</noscript>
<script>${script}</script>
</body>
</html>`,
  contentSecurityPolicy: [
    "default-src 'none'",
    `script-src ${hashOf(script)}`,
    `style-src ${hashOf(style)}`,
    "connect-src 'self'",
    'img-src data:',
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ].join('; '),
});

if (process.argv.includes('--print')) {
  process.stdout.write(page);
} else {
  const module = `'use strict';\nexports.loadPage = () => (${page});\n`;
  writeFileSync(join(root, 'dist/features/dashboard/page.js'), module);
  writeFileSync(join(root, 'dist/features/dashboard/LICENSES.txt'), notices);
}
