// Reads whatever was thrown, which may be no error at all.
import { messageOf } from './describe';

const MAX_CAUSES = 10;

/** The error, then its causes and the errors that it gathers. */
export function causesOf(error: unknown): unknown[] {
  const errors = new Set([error]);
  for (const one of errors) {
    const gathered = fieldOf(one, 'errors');
    const others: unknown[] = Array.isArray(gathered) ? gathered.slice(0, MAX_CAUSES) : [];
    for (const cause of [fieldOf(one, 'cause'), ...others])
      if (cause !== undefined && errors.size <= MAX_CAUSES) errors.add(cause);
  }
  return [...errors];
}

/** The messages of its causes, which can stand in for one that it lacks. */
export function innerMessagesOf(error: unknown): string {
  return causesOf(error).slice(1).map(messageOf).filter(Boolean).join('; ');
}

/** A field that is a string or a number. */
export function textFieldOf(error: unknown, field: string): string | undefined {
  const value = fieldOf(error, field);
  return typeof value === 'string' || typeof value === 'number' ? String(value) : undefined;
}

function fieldOf(error: unknown, name: string): unknown {
  try {
    return (error as Record<string, unknown> | undefined)?.[name];
  } catch {
    // A getter that throws must not break the code that reports the failure.
    return undefined;
  }
}
