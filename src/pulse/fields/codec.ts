import {
  aName,
  arrayOf,
  aSyncFunction,
  checkOptions,
  checkValue,
  anObject,
  invalidOption,
  required,
  rule,
  type Rules,
} from '../../core/options';

/**
 * Carries the instances of one class, which would otherwise lose their methods or be refused.
 *
 * @example
 * const decimal: Codec<Decimal> = {
 *   name: 'decimal',
 *   type: Decimal,
 *   encode: String,
 *   decode: (text) => new Decimal(text),
 * };
 */
export interface Codec<T = unknown> {
  /** Stored with each value, so it must stay the same while such values wait. */
  readonly name: string;
  /** The class. Instances of its subclasses match too. */
  readonly type: { readonly prototype: T };
  /** Gives text, or any other data that can be stored. */
  encode(this: void, value: T): unknown;
  /** Takes what `encode` gave. Annotate the parameter if that is not text. */
  readonly decode: ((encoded: string) => T) | CallableFunction;
}

const codecRules: Rules<Codec> = {
  name: required(aName),
  type: required(
    rule('a class other than Object and Array', (type) => {
      const prototype = (type as Partial<Codec['type']> | null | undefined)?.prototype;
      return anObject.accepts(prototype) && prototype !== Object.prototype;
    }),
  ),
  encode: required(aSyncFunction),
  decode: required(aSyncFunction),
};

/** @internal Throws `INVALID_OPTION` for a wrong codec, or for two of one name. */
export function checkCodecs(owner: string, codecs: readonly Codec[]): void {
  checkValue(owner, 'codecs', codecs, arrayOf(anObject));
  for (const [index, codec] of codecs.entries()) {
    checkOptions(`${owner}, codecs[${index}]`, codec, codecRules);
    if (codecs.findIndex(({ name }) => name === codec.name) < index)
      throw invalidOption(owner, `two codecs are called "${codec.name}". Rename one.`);
  }
}

/** @internal The codec of the nearest class that `value` is an instance of. Of two, the first. */
export function codecFor(value: object, codecs: readonly Codec[]): Codec | undefined {
  if (codecs.length === 0) return undefined;
  for (let at: unknown = Object.getPrototypeOf(value); at; at = Object.getPrototypeOf(at)) {
    for (const codec of codecs) if (codec.type.prototype === at) return codec;
  }
  return undefined;
}
