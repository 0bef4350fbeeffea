import { createReadStream, readFile, type BigIntStats } from 'node:fs';
import { open, readdir, stat } from 'node:fs/promises';
import { sep } from 'node:path';
import { promisify } from 'node:util';
import { pipeline } from 'pulsebus/pipeline';

const SMALL_FILE_BYTES = 64 * 1024;
const readWhole = promisify(readFile);

// A file's name need not be valid UTF-8. Latin-1 keeps each byte, and sorts as bytes do.
const toBytes = (path: string) => Buffer.from(path, 'latin1');

export interface MergeOptions {
  signal?: AbortSignal;
  onProgress?: (done: number, total: number) => void;
}

/** Writes every file under `folder` to `target`, byte for byte, in the byte order of their paths. */
export async function merge(folder: string, target: string, { signal, onProgress }: MergeOptions) {
  // Listing comes first, so that a mistyped folder does not empty the target.
  const paths = await list(Buffer.from(folder).toString('latin1'), [], signal);
  paths.sort();

  await using output = await open(target, 'w');
  const targetStats = await output.stat({ bigint: true });
  const merged = { files: 0, bytes: 0 };

  async function read(path: string) {
    const file = toBytes(path);
    const stats = await stat(file, { bigint: true });
    if (!stats.isFile() || isSameFile(stats, targetStats)) return [];
    merged.files++;
    return stats.size <= SMALL_FILE_BYTES ? [await readWhole(file)] : createReadStream(file);
  }

  async function write(chunks: Buffer[]) {
    const bytes = Buffer.concat(chunks);
    await output.writeFile(bytes);
    merged.bytes += bytes.length;
  }

  await pipeline<string>('merge-files')
    .flatMap<Buffer>(read, { concurrency: 16 })
    .batch({ size: 64 })
    .forEach(write, { capacity: 2 })
    .run(paths, {
      signal,
      onProgress: ({ stages }) => onProgress?.(stages[0]!.done, paths.length),
    });
  return merged;
}

/** Links to folders are not followed, so there is no cycle. */
async function list(folder: string, paths: string[], signal?: AbortSignal) {
  signal?.throwIfAborted();
  for (const entry of await readdir(toBytes(folder), { withFileTypes: true, encoding: 'latin1' })) {
    const path = folder + sep + entry.name;
    if (entry.isDirectory()) await list(path, paths, signal);
    else paths.push(path);
  }
  return paths;
}

/** By identity, since the target may be in the folder under another name, or as a link. */
function isSameFile(a: BigIntStats, b: BigIntStats) {
  return a.dev === b.dev && a.ino === b.ino;
}
