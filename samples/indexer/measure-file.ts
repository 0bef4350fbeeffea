import { createHash, type Hash } from 'node:crypto';
import { closeSync, constants, fstatSync, openSync, readFileSync, readSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { threadId } from 'node:worker_threads';
import { createGzip, gzipSync } from 'node:zlib';
import { Flow, flow, type FlowContext } from 'pulsebus';
import { FileFound, FileIndexed, FileSkipped } from './pulses';
import { reasonOf } from './system-error';

const CHUNK_BYTES = 256 * 1024;
// Since it was found, the file may have become a link, or a FIFO that would block the thread.
const FLAGS = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;

/** Runs on worker threads, where it may block. A short queue keeps the drain after Ctrl-C short. */
@flow({ worker: __filename, capacity: 64 })
export class MeasureFile extends Flow.of(FileFound) {
  async handle(file: FileFound, { send, signal }: FlowContext) {
    const result = await measure(file, signal).catch(
      (error: unknown) => new FileSkipped(file, reasonOf(error)),
    );
    await send(result);
  }
}

async function measure(file: FileFound, signal: AbortSignal): Promise<FileIndexed | FileSkipped> {
  const descriptor = openSync(file.exactPath, FLAGS);
  try {
    const stats = fstatSync(descriptor);
    if (!stats.isFile()) return new FileSkipped(file, 'not a regular file');
    const hash = createHash('sha256');
    // A size of 0 can mean "unknown", as in /proc.
    const isSmall = stats.size > 0 && stats.size <= CHUNK_BYTES;
    const { bytes, gzipBytes } = isSmall
      ? readWhole(descriptor, hash)
      : await readInChunks(descriptor, hash, signal);
    return new FileIndexed(file, hash.digest('hex'), bytes, gzipBytes, threadId);
  } finally {
    closeSync(descriptor);
  }
}

function readWhole(descriptor: number, hash: Hash) {
  const content = readFileSync(descriptor);
  hash.update(content);
  return { bytes: content.length, gzipBytes: gzipSync(content).length };
}

async function readInChunks(descriptor: number, hash: Hash, signal: AbortSignal) {
  const sizes = { bytes: 0, gzipBytes: 0 };
  function* read() {
    for (;;) {
      signal.throwIfAborted();
      const buffer = Buffer.allocUnsafe(CHUNK_BYTES);
      const chunk = buffer.subarray(0, readSync(descriptor, buffer));
      if (chunk.length === 0) return;
      sizes.bytes += chunk.length;
      hash.update(chunk);
      yield chunk;
    }
  }
  await pipeline(read, createGzip(), async (compressed: AsyncIterable<Buffer>) => {
    for await (const chunk of compressed) sizes.gzipBytes += chunk.length;
  });
  return sizes;
}
