import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { Worker, type MessagePort, type ResourceLimits } from 'node:worker_threads';
import { ownFile } from './loading/module-path';
import type { PoolSettings } from './options';
import type { ThreadData } from './messages/protocol';

/** Flags for a program given as text. A thread that inherits one fails, or runs that text. */
const EVAL_FLAG = /^(-e|-p|-pe|--eval|--print|--input-type)(=|$)/;
/** Flags that bear on how modules load or what they may do, all of which a `Worker` takes. */
const THREAD_FLAG =
  /^(-r|-C|--(require|import|loader|conditions|enable-source-maps|preserve-symlinks|permission|allow-[\w-]+|disable-warning|(no|trace)-(warnings|deprecation)|unhandled-rejections|(no-)?experimental-(loader|permission|sqlite|\w+-types|(vm|require|detect)-modules?)))(=|$)/;

/** Starts a thread that serves the other end of `port`. */
export function launch(
  settings: PoolSettings,
  port: MessagePort,
  memory: SharedArrayBuffer,
): Worker {
  const entry = ownFile('toolkits/workers/worker-entry');
  const { tasksPerThread, recordTimes = false } = settings;
  const resourceLimits = withSafeYoungGeneration(settings.resourceLimits);
  const tsxPath = pathOfTsx();
  const workerData: ThreadData = { port, memory, tasksPerThread, recordTimes, tsxPath };
  const execArgv = flagsFor(entry, settings.execArgv);
  const worker = new Worker(entry, { workerData, transferList: [port], resourceLimits, execArgv });
  forward(worker.stdout, process.stdout);
  forward(worker.stderr, process.stderr);
  return worker;
}

/** Where to look for tsx, if that compiles this process: its command gives a path, and `--import tsx` none. */
function pathOfTsx(): string | undefined {
  const flags = [...process.execArgv, ...(process.env.NODE_OPTIONS?.split(' ') ?? [])];
  const path = flags.find((flag) => /[\\/]tsx[\\/]dist[\\/]/.test(flag));
  const isNamed = flags.some((flag) => /(^|=)tsx(\/\w+)?$/.test(flag));
  return path ?? (isNamed ? join(process.cwd(), 'package.json') : undefined);
}

/** For what a preloaded module prints. Node's own pipe stops reading when `target` fails, which would stall all output. */
function forward(output: Readable, target: Writable): void {
  output
    .unpipe()
    .on('data', (chunk) => target.write(chunk))
    .resume();
}

/**
 * Node lets a thread pass its heap limit by 16 MB while it ends it, and beyond that V8 aborts the
 * process. With Node 24's large young generation, one collection can promote more than that.
 */
function withSafeYoungGeneration(limits: ResourceLimits | undefined): ResourceLimits | undefined {
  if (limits?.maxOldGenerationSizeMb === undefined) return limits;
  return { ...limits, maxYoungGenerationSizeMb: limits.maxYoungGenerationSizeMb ?? 24 };
}

/** `undefined` inherits all flags, and is the only way to pass on those that a `Worker` refuses by name. */
function flagsFor(entry: string, given: readonly string[] | undefined): string[] | undefined {
  const fromSource = entry.endsWith('.ts');
  const loader = fromSource ? ['--require', createRequire(entry).resolve('tsx/cjs')] : [];
  if (given) return [...given, ...loader];
  if (!fromSource && !process.execArgv.some((flag) => EVAL_FLAG.test(flag))) return undefined;
  return [...threadFlags(process.execArgv, fromSource), ...loader];
}

function threadFlags(flags: string[], fromSource: boolean): string[] {
  // With any --import, Node 20 gives the entry file to the ES loader, which cannot read TypeScript.
  const suits = (flag: string): boolean =>
    THREAD_FLAG.test(flag) && !(fromSource && flag.startsWith('--import'));
  let keep = false;
  // A value in an argument of its own is kept if its flag is.
  return flags.filter((flag) => (keep = flag.startsWith('-') ? suits(flag) : keep));
}
