/** At most `length` characters of `text`. */
export function clip(text: string, length: number): string {
  // A plain slice would keep the whole of the long string in memory.
  return text.length <= length ? text : `${Buffer.from(text.slice(0, length)).toString()}…`;
}
