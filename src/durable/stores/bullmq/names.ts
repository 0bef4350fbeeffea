const NOT_IN_A_NAME = /[^\w.-]/g;
const LONE_SURROGATE = /\p{Surrogate}/gu;

const hexOf = (unit: string): string => unit.charCodeAt(0).toString(16).padStart(4, '0');

/** Two names never give one queue, and none reaches into the key's structure. */
export function queueNameOf(flow: string): string {
  return flow.replace(NOT_IN_A_NAME, (unit) => `%${hexOf(unit)}`);
}

export function flowNameOf(queue: string): string {
  return queue.replace(/%([\da-f]{4})/g, (_, hex: string) =>
    String.fromCharCode(parseInt(hex, 16)),
  );
}

/** UTF-8 has no form for half a surrogate pair, so each is escaped, in the way that JSON reads back. */
export function wellFormed(text: string): string {
  // The test is far quicker than the search. Node has it, but the compiler's library does not.
  if ((text as string & { isWellFormed(): boolean }).isWellFormed()) return text;
  return text.replace(LONE_SURROGATE, (unit) => `\\u${hexOf(unit)}`);
}

/** JSON for Lua, whose parser refuses half a surrogate pair even when it is escaped. */
export function jsonForLua(value: unknown): string {
  return JSON.stringify(value, (_, part: unknown) =>
    typeof part === 'string' ? wellFormed(part) : part,
  );
}
