import { getSystemErrorMap } from 'node:util';

/** The system's words for `error`, such as "permission denied". Any other error is thrown again. */
export function reasonOf(error: unknown): string {
  const { errno = 0 } = error as NodeJS.ErrnoException;
  const [, reason] = getSystemErrorMap().get(errno) ?? [];
  if (!reason) throw error;
  return reason;
}
