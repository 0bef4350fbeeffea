import { inject, injectable } from 'inversify';
import { Nexus, type AuditVerification } from 'pulsebus';
import { CollectDuplicates } from './collect-duplicates';
import { Settings } from './settings';
import { Tally } from './tally';
import { Walker } from './walker';

const CLEAR_LINE = '\r\x1b[K';

/** What the user sees: a progress line on a terminal, then the summary. */
@injectable()
export class Report {
  readonly #startedAt = performance.now();

  constructor(
    @inject(Nexus) private readonly nexus: Nexus,
    @inject(Settings) private readonly settings: Settings,
    @inject(Walker) private readonly walker: Walker,
    @inject(Tally) private readonly tally: Tally,
    @inject(CollectDuplicates) private readonly duplicates: CollectDuplicates,
  ) {}

  /** Whether every file was either indexed or skipped. */
  get isComplete(): boolean {
    return this.walker.finished && this.tally.unfinished === 0;
  }

  async showProgressOf(work: Promise<void>) {
    const { stderr } = process;
    if (!stderr.isTTY) return work;
    const draw = () =>
      stderr.write(CLEAR_LINE + this.#progress().slice(0, (stderr.columns || 80) - 1));
    const timer = setInterval(draw, 100);
    await work.finally(() => {
      clearInterval(timer);
      stderr.write(CLEAR_LINE);
    });
  }

  summary({ lines, head, problem }: AuditVerification): string {
    const { files, bytes, gzipBytes, skipped, unfinished, threads } = this.tally;
    const { groups } = this.duplicates;
    const copies = groups.reduce((sum, group) => sum + group.copies, 0);
    const wasted = groups.reduce((sum, group) => sum + group.copies * group.bytes, 0);
    const rows = {
      files: count(files),
      bytes: `${count(bytes)} (${size(bytes)}, ${size(gzipBytes)} gzipped)`,
      duplicates: `${count(copies)} (${size(wasted)} wasted)`,
      'most waste': groups[0] && `${groups[0].copies + 1} × ${this.#nameOf(groups[0].path)}`,
      skipped: [...skipped].map(([reason, many]) => `${count(many)} (${reason})`).join(', '),
      unfinished: unfinished > 0 && count(unfinished),
      threads: count(threads.size),
      time: this.#elapsed,
      trail: printable(this.settings.trail),
      verified: problem
        ? `no. At line ${problem.line}, ${problem.reason}`
        : `${count(lines)} lines, chain intact`,
      head,
    };
    const folder = printable(this.settings.folder.toString());
    return [
      this.isComplete
        ? `Indexed ${folder}`
        : `Stopped early, after ${count(files)} files of ${folder}`,
      ...Object.entries(rows).flatMap(([name, text]) =>
        text ? `  ${name.padEnd(12)}${text}` : [],
      ),
    ].join('\n');
  }

  get #elapsed(): string {
    return `${((performance.now() - this.#startedAt) / 1000).toFixed(1)} s`;
  }

  #progress(): string {
    const { files, bytes } = this.tally;
    const { queued = 0, running = 0 } = this.nexus.stats().flows.MeasureFile ?? {};
    const doing = this.walker.stopped ? 'Draining (Ctrl-C again to quit)' : 'Indexing';
    return `${doing}: ${count(files)} files, ${size(bytes)}, ${queued + running} in hand, ${this.#elapsed}`;
  }

  #nameOf(path: string): string {
    return printable(`.${path.slice(this.settings.folder.toString().replace(/\/$/, '').length)}`);
  }
}

function count(number: number): string {
  return number.toLocaleString('en');
}

function size(bytes: number): string {
  const units = ['B', 'kB', 'MB', 'GB', 'TB'];
  const power = Math.min(Math.floor((String(bytes).length - 1) / 3), units.length - 1);
  return `${(bytes / 1000 ** power).toFixed(power === 0 ? 0 : 1)} ${units[power]}`;
}

/** A name must not move the cursor. */
function printable(name: string): string {
  return name.replace(/\p{Cc}/gu, encodeURIComponent);
}
