// Usage: node scripts/api-report.mjs [--check]   (after a build)
//
// Writes a report of each entry point's public API to api/, and the reference to docs/api/.
// With --check, fails if one is stale.
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { referencePages } from './api-reference.mjs';
import { manifest, root, scratchFolder } from './packed.mjs';

const isCheck = process.argv.includes('--check');
const reportFolder = join(root, 'api');
mkdirSync(reportFolder, { recursive: true });
const entryPoints = Object.entries(manifest.exports)
  .filter(([, file]) => file.endsWith('.js'))
  .map(([path, file]) => ({
    name: path === '.' ? 'pulsebus' : path.slice(2),
    specifier: manifest.name + path.slice(1),
    declarations: join(root, file.replace(/js$/, 'd.ts')),
  }));
const compilerOptions = {
  module: 'node16',
  target: 'ES2022',
  lib: ['ES2023', 'ESNext.Disposable'],
  types: ['node'],
  skipLibCheck: true,
};

for (const { name, declarations } of entryPoints) {
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: join(root, 'package.json'),
    configObject: {
      projectFolder: root,
      mainEntryPointFilePath: declarations,
      newlineKind: 'lf',
      compiler: { overrideTsconfig: { compilerOptions, files: [declarations] } },
      apiReport: {
        enabled: true,
        includeForgottenExports: true,
        reportFileName: name,
        reportFolder,
        reportTempFolder: scratchFolder(),
      },
      messages: {
        extractorMessageReporting: { default: { logLevel: 'none' } },
        tsdocMessageReporting: { default: { logLevel: 'none' } },
      },
    },
  });
  const { succeeded } = Extractor.invoke(config, {
    localBuild: !isCheck,
    messageCallback: (message) => (message.handled = message.logLevel !== 'error'),
  });
  if (!succeeded) fail(`The report of ${name} is stale. Run: npm run api`);

  const report = readFileSync(join(reportFolder, `${name}.api.md`), 'utf8');
  const undocumented = /\(undocumented\)\nexport .*/.exec(report);
  if (undocumented) fail(`An export of ${name} has no doc comment: ${undocumented[0]}`);
  const withAny = /^(?!\s*\/\/).*\bany\b.*/m.exec(report.slice(report.indexOf('```')));
  if (withAny) fail(`A public type of ${name} has "any": ${withAny[0]}`);
}

const pages = await referencePages(entryPoints, compilerOptions);
const referenceFolder = join(root, 'docs/api');
mkdirSync(referenceFolder, { recursive: true });
for (const name of new Set([...pages.keys(), ...readdirSync(referenceFolder)])) {
  const path = join(referenceFolder, name);
  if (existsSync(path) && readFileSync(path, 'utf8') === pages.get(name)) continue;
  if (isCheck) fail(`docs/api/${name} is stale. Run: npm run api`);
  else if (pages.has(name)) writeFileSync(path, pages.get(name));
  else rmSync(path);
}

function fail(message) {
  console.error(message);
  process.exitCode = 1;
}
