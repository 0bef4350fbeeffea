// Usage: node scripts/api-report.mjs [--check]   (after a build)
//
// Writes a report of each entry point's public API to api/. With --check, fails if one is stale.
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { manifest, root, scratchFolder } from './packed.mjs';

const reportFolder = join(root, 'api');
mkdirSync(reportFolder, { recursive: true });
const entryPoints = Object.entries(manifest.exports).filter(([, file]) => file.endsWith('.js'));
const compilerOptions = {
  module: 'node16',
  target: 'ES2022',
  lib: ['ES2023', 'ESNext.Disposable'],
  types: ['node'],
  skipLibCheck: true,
};

for (const [path, file] of entryPoints) {
  const name = path === '.' ? 'pulsebus' : path.slice(2);
  const declarations = join(root, file.replace(/js$/, 'd.ts'));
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
    localBuild: !process.argv.includes('--check'),
    messageCallback: (message) => (message.handled = message.logLevel !== 'error'),
  });
  if (!succeeded) fail(`The report of ${name} is stale. Run: npm run api`);

  const report = readFileSync(join(reportFolder, `${name}.api.md`), 'utf8');
  const undocumented = /\(undocumented\)\nexport .*/.exec(report);
  if (undocumented) fail(`An export of ${name} has no doc comment: ${undocumented[0]}`);
  const withAny = /^(?!\s*\/\/).*\bany\b.*/m.exec(report.slice(report.indexOf('```')));
  if (withAny) fail(`A public type of ${name} has "any": ${withAny[0]}`);
}

function fail(message) {
  console.error(message);
  process.exitCode = 1;
}
