import { isUtf8 } from 'node:buffer';
import { Pulse } from 'pulsebus';

/** Where a file is. A name is bytes, and `pathBase64` keeps those that `path` cannot spell. */
export interface Place {
  readonly path: string;
  readonly pathBase64?: string;
}

export function placeOf(bytes: Buffer): Place {
  return {
    path: bytes.toString(),
    ...(!isUtf8(bytes) && { pathBase64: bytes.toString('base64') }),
  };
}

export abstract class FilePulse extends Pulse implements Place {
  readonly path: string;
  readonly pathBase64?: string;

  constructor({ path, pathBase64 }: Place) {
    super();
    this.path = path;
    this.pathBase64 = pathBase64;
  }

  /** What `node:fs` knows the file by. */
  get exactPath(): string | Buffer {
    return this.pathBase64 ? Buffer.from(this.pathBase64, 'base64') : this.path;
  }
}

export class FileFound extends FilePulse {}

export class FileIndexed extends FilePulse {
  constructor(
    place: Place,
    readonly sha256: string,
    readonly bytes: number,
    readonly gzipBytes: number,
    readonly thread: number,
  ) {
    super(place);
  }
}

export class FileSkipped extends FilePulse {
  constructor(
    place: Place,
    readonly reason: string,
  ) {
    super(place);
  }
}
