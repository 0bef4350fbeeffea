import type { Dirent } from 'node:fs';
import { opendir } from 'node:fs/promises';
import { sep } from 'node:path';
import { inject, injectable } from 'inversify';
import { BackgroundService, Conduit, Host, Nexus } from 'pulsebus';
import { FileFound, FileSkipped, placeOf, type FilePulse } from './pulses';
import { Settings } from './settings';
import { reasonOf } from './system-error';

const SEPARATOR = Buffer.from(sep);

/** Sends a pulse for each file, no faster than the flows take them, then stops the host. */
@injectable()
export class Walker extends BackgroundService {
  /** Whether it has been through the whole folder. */
  finished = false;
  /** Whether the host has told it to stop. */
  stopped = false;

  constructor(
    @inject(Conduit) private readonly conduit: Conduit,
    @inject(Nexus) private readonly nexus: Nexus,
    @inject(Host) private readonly host: Host,
    @inject(Settings) private readonly settings: Settings,
  ) {
    super();
  }

  protected async execute(signal: AbortSignal) {
    signal.addEventListener('abort', () => (this.stopped = true));
    await this.conduit.sendAll(this.#walk(), { signal });
    this.finished = true;
    // `stop` drains only until its deadline, and a large file may take longer.
    void this.nexus.idle().then(() => this.host.stop());
  }

  async *#walk(): AsyncGenerator<FilePulse> {
    const folders = [this.settings.folder];
    for (let folder = folders.pop(); folder; folder = folders.pop()) {
      try {
        for await (const entry of await entriesOf(folder)) {
          const path = join(folder, entry.name);
          if (entry.isDirectory()) folders.push(path);
          else if (!this.#isLockOfTrail(path)) yield this.#pulseFor(path, entry);
        }
      } catch (error) {
        yield new FileSkipped(placeOf(folder), reasonOf(error));
      }
    }
  }

  /** That file exists only during the run. */
  #isLockOfTrail(path: Buffer): boolean {
    const name = path.toString();
    return name.startsWith(`${this.settings.trail}.`) && name.endsWith('.lock');
  }

  #pulseFor(path: Buffer, entry: Dirent<Buffer>): FilePulse {
    const place = placeOf(path);
    // Links are not followed, so no loop of them can trap the walk.
    if (entry.isSymbolicLink()) return new FileSkipped(place, 'symbolic link');
    if (!entry.isFile()) return new FileSkipped(place, 'not a regular file');
    if (place.path === this.settings.trail) return new FileSkipped(place, 'the trail itself');
    return new FileFound(place);
  }
}

/** With names as bytes, which Node's types do not know that `opendir` gives. */
function entriesOf(folder: Buffer): Promise<AsyncIterable<Dirent<Buffer>>> {
  return opendir(folder, { encoding: 'buffer' as BufferEncoding }) as never;
}

function join(folder: Buffer, name: Buffer): Buffer {
  const isRoot = folder.at(-1) === SEPARATOR[0];
  return Buffer.concat(isRoot ? [folder, name] : [folder, SEPARATOR, name]);
}
