// In V8's serialized form, Node 20 writes an error's cause before its stack, and Node 22 and later
// read only the stack before the cause. Every one of them reads the latter order.

const PADDING = '\0';
const BARE = '-_0TFxy';
const WITH_NUMBER = 'IU^';
const WITH_DOUBLE = 'NDn';
const WITH_BYTES = 'S"cB';
const BIGINTS = 'Zz';
/** For each kind of container: its closing tag, and how many numbers follow each of its two tags. */
const CONTAINERS: Record<string, [closing: string, before: number, after: number]> = {
  o: ['{', 0, 1],
  a: ['@', 1, 2],
  A: ['$', 1, 2],
  ';': [':', 0, 1],
  "'": [',', 0, 1],
};

/** Reorders `bytes` in place. Throws if they are not V8's form as Node 20 writes it. */
export function putStacksBeforeCauses(bytes: Buffer): Buffer {
  const walk = new Walk(bytes);
  while (walk.at < bytes.length) walk.value();
  return bytes;
}

class Walk {
  /** It begins past the header, which is a tag and a version. */
  at = 2;

  constructor(private readonly bytes: Buffer) {}

  value(tag = this.#tag()): void {
    const container = CONTAINERS[tag];
    if (container) this.#container(...container);
    else if (tag === 'r') this.#error();
    else if (tag === 's') this.value();
    else if (tag === 'R') this.#regExp();
    else if (WITH_NUMBER.includes(tag)) this.#number();
    else if (WITH_DOUBLE.includes(tag)) this.#skip(8);
    else if (WITH_BYTES.includes(tag)) this.#skip(this.#number());
    else if (BIGINTS.includes(tag)) this.#skip(this.#number() >>> 1);
    // A typed array has its kind and its length, and a resizable buffer its length and its limit.
    else if (tag === '\\') this.#skip(this.#numbers(2)[1]!);
    else if (tag === '~') this.#skip(this.#numbers(2)[0]!);
    else if (!BARE.includes(tag)) throw new Error('"fields" is not in a form that V8 writes');
  }

  #container(closing: string, before: number, after: number): void {
    this.#numbers(before);
    for (let tag = this.#tag(); tag !== closing; tag = this.#tag()) this.value(tag);
    this.#numbers(after);
  }

  #regExp(): void {
    this.value();
    this.#number();
  }

  /** Its parts are its class (a bare tag), `m`essage, `c`ause and `s`tack, up to a full stop. */
  #error(): void {
    let causeAt: number | undefined;
    for (let tag = this.#tag(); tag !== '.'; tag = this.#tag()) {
      const start = this.at - 1;
      if ('mcs'.includes(tag)) this.value();
      if (tag === 'c') causeAt = start;
      if (tag !== 's' || causeAt === undefined) continue;
      const parts = [this.bytes.subarray(start, this.at), this.bytes.subarray(causeAt, start)];
      Buffer.concat(parts).copy(this.bytes, causeAt);
    }
  }

  #tag(): string {
    for (;;) {
      const tag = String.fromCharCode(this.bytes.readUInt8(this.at++));
      if (tag !== PADDING) return tag;
    }
  }

  #numbers(count: number): number[] {
    return Array.from({ length: count }, () => this.#number());
  }

  /** Seven bits a byte, lowest first. */
  #number(): number {
    for (let number = 0, scale = 1; ; scale *= 128) {
      const byte = this.bytes.readUInt8(this.at++);
      number += (byte % 128) * scale;
      if (byte < 128) return number;
    }
  }

  #skip(length: number): void {
    this.at += length;
  }
}
