// Node has no file lock that ends with its process. So each writer puts down a file whose name says
// who it is, and then looks for those of others. No name is used twice, so removing one is no race.
import { hash, randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { hostname } from 'node:os';
import { basename, dirname } from 'node:path';
import { pause } from '../../../core/log/log-backlog';
import { namesBetween } from './names';
import { setInterval, clearInterval } from '../../../core/real-timers';

const HEARTBEAT_MS = 1000;
/** A writer whose process cannot be seen from here has gone once its lock is unchanged for this long. */
const STALE_MS = 10_000;
const TRIES = 5;
const OWNER = /^([\da-f]{12})-(\d+)-(\d+)-[\da-f]{8}$/;

interface Claim {
  readonly path: string;
  readonly pid: number;
  /** `undefined` where that cannot be told, as for a process in another container. */
  readonly isAlive: boolean | undefined;
}

/** The right to write one trail. */
export class Lock {
  readonly #heartbeat = setInterval(() => {
    fs.utimes(this.path, new Date(), new Date(), () => {});
  }, HEARTBEAT_MS).unref();

  private constructor(private readonly path: string) {}

  /** Throws if another writer has it. */
  static async acquire(file: string): Promise<Lock> {
    for (let tries = 1; ; tries++) {
      const owner = [machineId(), process.pid, startOf(process.pid) ?? 0, randomId()].join('-');
      const lock = new Lock(`${file}.${owner}.lock`);
      let rival: Claim | undefined;
      try {
        fs.writeFileSync(lock.path, '', { flag: 'wx' });
        rival = await findRival(file, lock.path);
        if (!rival) return lock;
      } catch (error) {
        lock.release();
        throw error;
      }
      lock.release();
      if (tries === TRIES || rival.isAlive === undefined) {
        throw new Error(
          `process ${rival.pid} is writing it (its lock is ${basename(rival.path)}). Give each writer a file of its own`,
        );
      }
      // Two that start together both step back.
      await pause(Math.random() * 20);
    }
  }

  /** False once another writer has taken this one for dead, or somebody has removed its file. */
  get isHeld(): boolean {
    return fs.existsSync(this.path);
  }

  release(): void {
    clearInterval(this.#heartbeat);
    attempt(() => fs.unlinkSync(this.path));
  }
}

/** Whether a writer may have been in the middle of a line when this was called. */
export async function hasLiveWriter(file: string): Promise<boolean> {
  const signs = claimsOn(file).map(async ({ path, isAlive }) => isAlive ?? changes(path));
  return (await Promise.all(signs)).includes(true);
}

/** Removes the locks of writers that have gone. */
async function findRival(file: string, own: string): Promise<Claim | undefined> {
  for (const claim of claimsOn(file)) {
    const { path, isAlive } = claim;
    if (path === own) continue;
    if (isAlive ?? ((await changes(path)) && modifiedAt(path) !== undefined)) return claim;
    fs.rmSync(path, { force: true });
  }
  return undefined;
}

/**
 * Whether a lock is touched or removed within `STALE_MS`. Its age says nothing, since its time was
 * set by another machine's clock, which may be wrong by any amount.
 */
async function changes(path: string): Promise<boolean> {
  const first = modifiedAt(path);
  if (first === undefined) return true;
  for (let waitedMs = 0; waitedMs < STALE_MS; waitedMs += 100) {
    await pause(100);
    if (modifiedAt(path) !== first) return true;
  }
  return false;
}

function claimsOn(file: string): Claim[] {
  return namesBetween(dirname(file), `${basename(file)}.`, '.lock').flatMap((owner) => {
    const [, machine, pid, start] = OWNER.exec(owner) ?? [];
    if (!machine) return [];
    const isAlive = machine === machineId() ? isRunning(Number(pid), start!) : undefined;
    return { path: `${file}.${owner}.lock`, pid: Number(pid), isAlive };
  });
}

function isRunning(pid: number, start: string): boolean | undefined {
  try {
    process.kill(pid, 0);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ESRCH') return false;
  }
  // The id may since have gone to another process.
  const actual = startOf(pid);
  return actual === undefined ? undefined : actual === start;
}

/** When a process began, on Linux. One that has died, but has not been reaped, gives `''`. */
function startOf(pid: number): string | undefined {
  const stat = attempt(() => fs.readFileSync(`/proc/${pid}/stat`, 'latin1'));
  const fields = stat?.slice(stat.lastIndexOf(')') + 2).split(' ');
  return fields?.[0] === 'Z' ? '' : fields?.[19];
}

/** The same for processes that can see each other's ids. */
function machineId(): string {
  const boot = attempt(() => fs.readFileSync('/proc/sys/kernel/random/boot_id', 'latin1'));
  const namespace = attempt(() => fs.readlinkSync('/proc/self/ns/pid'));
  return hash('sha256', [hostname(), boot, namespace].join()).slice(0, 12);
}

function randomId(): string {
  return randomBytes(4).toString('hex');
}

function modifiedAt(path: string): number | undefined {
  // An NFS client may answer `stat` from its cache for a minute, but asks the server at each open.
  attempt(() => fs.closeSync(fs.openSync(path, 'r')));
  return fs.statSync(path, { throwIfNoEntry: false })?.mtimeMs;
}

function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}
