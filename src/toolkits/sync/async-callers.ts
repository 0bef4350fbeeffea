const MAX_FRAMES = 200;

/**
 * The names of the functions that await the calling async function, directly or through others.
 *
 * It reads V8's async stack trace, so the caller must have awaited something already. The trace
 * follows `await`, `then` and `Promise.all`, and ends at a promise that has no listener or several.
 */
export function asyncCallers(): string[] {
  // eslint-disable-next-line @typescript-eslint/unbound-method -- only saved and put back
  const { prepareStackTrace, stackTraceLimit } = Error;
  // Unlike an assignment, `Reflect.set` does not throw under --frozen-intrinsics.
  Reflect.set(Error, 'stackTraceLimit', MAX_FRAMES);
  Reflect.set(Error, 'prepareStackTrace', namesOf);
  try {
    const names: unknown = new Error().stack;
    return Array.isArray(names) ? (names as string[]) : [];
  } finally {
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
    Reflect.set(Error, 'prepareStackTrace', prepareStackTrace);
  }
}

function namesOf(_error: Error, frames: NodeJS.CallSite[]): string[] {
  return frames.map((frame) => frame.getFunctionName() ?? '');
}
