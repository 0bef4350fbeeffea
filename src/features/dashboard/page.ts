import { execFileSync } from 'node:child_process';
import { join } from 'node:path';

/** The whole page, with its script and style inside, and the policy that allows those two alone. */
export interface Page {
  readonly html: string;
  readonly contentSecurityPolicy: string;
}

let page: Page | undefined;

/**
 * Bundles the page when pulsebus runs from its source. In the package, the build has replaced this
 * module with one that holds the result.
 */
export function loadPage(): Page {
  const script = join(__dirname, '../../../scripts/build-dashboard.mjs');
  page ??= JSON.parse(execFileSync(process.execPath, [script, '--print']).toString()) as Page;
  return page;
}
