import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import {
  chromium,
  type Browser,
  type BrowserContextOptions,
  type Locator,
  type Page,
} from 'playwright-core';

function findChromium() {
  const names = ['chromium', 'chromium-browser', 'google-chrome'];
  const folders = process.env.PATH!.split(delimiter);
  const paths = names.flatMap((name) => folders.map((folder) => join(folder, name)));
  const path = process.env.CHROMIUM_PATH ?? paths.find(existsSync);
  if (!path) throw new Error('Install Chromium, or set CHROMIUM_PATH.');
  return path;
}

let browser: Browser;
beforeAll(async () => (browser = await chromium.launch({ executablePath: findChromium() })));
afterAll(() => browser.close());

/** What went wrong in the test's pages: script errors, broken policies and requests to elsewhere. */
const faults: string[] = [];
afterEach(async () => {
  await Promise.all(browser.contexts().map((context) => context.close()));
  expect(faults.splice(0)).toEqual([]);
});

export async function openPage(url: string, options: BrowserContextOptions = {}) {
  const context = await browser.newContext(options);
  const page = await context.newPage();
  page.on('pageerror', (error) => faults.push(String(error.stack)));
  page.on(
    'console',
    (line) => /Security Policy|Trusted/.test(line.text()) && faults.push(line.text()),
  );
  page.on('request', (one) => one.url().startsWith(new URL(url).origin) || faults.push(one.url()));
  await page.goto(url);
  return page;
}

export const region = (page: Page, name: string) => page.getByRole('region', { name, exact: true });
export const button = (within: Page | Locator, name: string) =>
  within.getByRole('button', { name, exact: true });
export const see = (within: Page | Locator, text: string | RegExp) =>
  within.getByText(text).first().waitFor();
/** A row of the view's own list, and not of the groups above it. */
export const row = (page: Page, text: string) =>
  page.locator('section:not([aria-label=Groups]) tbody tr', { hasText: text });
export const headline = (page: Page, text: string) =>
  page.locator('.top').getByText(text, { exact: true }).waitFor();
export const confirm = (page: Page, verb: string) => button(page.locator('.confirm'), verb).click();
