/** The text of a document, by its byte-order mark, its XML declaration, `fallback`, or as UTF-8. */
export function decode(bytes: Buffer, fallback = 'utf-8'): string {
  const encoding = markedEncoding(bytes) ?? declaredEncoding(bytes) ?? fallback;
  const decoder = new TextDecoder(encoding, { fatal: true });
  let text: string;
  try {
    // Unless it streams, Node 20 reads windows-1252 as Latin-1, which has no euro sign.
    text = decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch (cause) {
    throw new Error(
      `It is not ${encoding} text. Save it as UTF-8, or name its encoding, as in --encoding windows-1252.`,
      { cause },
    );
  }
  if (text.includes('\0')) throw new Error('It is binary, or UTF-32. Save it as UTF-8 text.');
  return text;
}

/** Drops the Markdown fence around a pasted document, and keeps the numbers of its lines. */
export function withoutFence(text: string): string {
  const trimmed = text.trimEnd();
  const opening = /^(\s*)```\w*/;
  return opening.test(trimmed) && trimmed.endsWith('```')
    ? trimmed.slice(0, -3).replace(opening, '$1')
    : text;
}

function markedEncoding(bytes: Buffer): string | undefined {
  const start = bytes.toString('hex', 0, 3);
  if (start === 'efbbbf') return 'utf-8';
  // With no mark, UTF-16 still shows in the zero byte of its first letter.
  if (start.startsWith('fffe') || bytes[1] === 0) return 'utf-16le';
  if (start.startsWith('feff') || bytes[0] === 0) return 'utf-16be';
  return undefined;
}

function declaredEncoding(bytes: Buffer): string | undefined {
  const [, name] =
    /^\s*<\?xml[^>]*encoding\s*=\s*["']([\w-]+)/.exec(bytes.toString('latin1', 0, 200)) ?? [];
  // A declaration that can be read byte by byte is not in UTF-16, whatever it says.
  return name?.toLowerCase().startsWith('utf-16') ? undefined : name;
}
