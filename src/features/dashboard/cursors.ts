// A page's `next` names each flow. Packed, that of hundreds of flows still fits in an address.
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { HttpError } from './http';

const MAX_BYTES = 2 ** 20;

export function cursorOf(next: string | undefined): string | undefined {
  return next && deflateRawSync(Buffer.from(next, 'base64url')).toString('base64url');
}

export function positionOf(cursor: string | undefined): string | undefined {
  if (cursor === undefined) return undefined;
  try {
    const packed = Buffer.from(cursor, 'base64url');
    return inflateRawSync(packed, { maxOutputLength: MAX_BYTES }).toString('base64url');
  } catch {
    throw new HttpError(400, '"cursor" takes the "next" of an earlier answer.');
  }
}
