import { execFileSync } from 'node:child_process';
import { range } from '../support/async';
import { root, startScript } from '../support/process';
import { until, type SharedStore } from './store';

/** What becomes of a process of release 0.2 that starts on a store that this checkout has used. */
export type Rollback = 'goes on' | 'is refused';

/** Real processes of two versions of one application, in a deploy and in a rollback. */
export function survivesVersions(store: SharedStore, rollback?: Rollback) {
  let charged: string[];
  beforeEach(() => void (charged = []));

  const launch = (version: 1 | 2, ...released: string[]) =>
    startScript('test/conformance/fixtures/billing.js', [
      JSON.stringify(store.recipe()),
      String(version),
      ...released,
    ]);

  async function start(...args: Parameters<typeof launch>) {
    const { child, printed, ended } = launch(...args);
    let output = '';
    child.stdout.on('data', (text: string) => (output += text));
    const charges = () => output.match(/(?<=^charged ).*/gm) ?? [];
    await printed(/started/);
    return {
      hasCharged: (count: number) => until(() => charges().length >= count),
      tell(command: string) {
        child.stdin.write(`${command}\n`);
        return printed(new RegExp(`did ${command}\n`));
      },
      async stop() {
        child.stdin.end();
        const { code, stderr } = await ended;
        expect({ code, stderr }).toEqual({
          code: 0,
          stderr: expect.not.stringMatching(/"level":50/),
        });
        charged.push(...charges());
      },
    };
  }

  function expectEachChargedOnce(count: number) {
    const all = range(count).map((n) => `${n} EUR`);
    expect(charged.sort()).toEqual(all.sort());
  }

  test('each pulse is read rightly, once, through a deploy and its rollback', async () => {
    const old = await start(1);
    await old.tell('pause');
    await old.tell('send 0 10');
    const next = await start(2);
    await Promise.all([old.tell('send 10 20'), next.tell('send 20 30')]);
    await old.stop();
    await next.hasCharged(30);

    // The old code must leave what only the new can read, which now waits at the head of the queue.
    await next.tell('pause');
    await next.tell('send 30 40');
    const back = await start(1);
    await back.tell('send 40 50');
    await back.hasCharged(10);
    await next.tell('resume');
    await next.hasCharged(40);
    await next.stop();
    await back.tell('send 50 60');
    await back.hasCharged(20);
    await back.stop();
    expectEachChargedOnce(60);
  });

  if (!rollback) return;

  describe('with release 0.2 as the old code', () => {
    let released: string;
    beforeAll(() => {
      const build = ['scripts/released/build.mjs', 'fd80d76'];
      released = execFileSync(process.execPath, build, { cwd: root, encoding: 'utf8' }).trim();
    }, 300_000);

    test(`a deploy runs each pulse once, and a rollback ${rollback}`, async () => {
      const old = await start(1, released);
      await old.tell('pause');
      await old.tell('send 0 10');
      const next = await start(1);
      await Promise.all([old.tell('send 10 20'), next.tell('send 20 30')]);
      await next.hasCharged(30);
      await next.tell('pause');
      await next.tell('send 30 40');
      await Promise.all([old.stop(), next.stop()]);

      if (rollback === 'is refused') {
        const stderr = expect.stringContaining('format');
        expect(await launch(1, released).ended).toMatchObject({ code: 1, stderr });
      }
      const last = await (rollback === 'goes on' ? start(1, released) : start(2));
      await last.hasCharged(10);
      await last.stop();
      expectEachChargedOnce(40);
    });
  });
}
