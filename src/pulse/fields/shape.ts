// Versions, schemas and codecs, for any stored object: a pulse's fields or a saga's state.
import { kindOf } from '../../core/describe';
import { PulseBusError } from '../../core/errors';
import {
  anObject,
  arrayOf,
  aSyncFunction,
  checkValue,
  immediate,
  integerFrom,
  invalidOption,
  type Rules,
} from '../../core/options';
import { checkCodecs, type Codec } from './codec';
import type { Fields } from './revival';
import { aSchema, parseFields, type StandardSchema } from './schema';

/** Turns the fields of one version into those of the next. Annotate the parameter with the old fields' type. */
export type Upgrade = { step(fields: Record<string, unknown>): object }['step'];

/** How stored fields are read by later code. `Coded` lists the classes that have codecs, and is inferred. */
export interface ShapeOptions<Coded extends readonly unknown[] = readonly unknown[]> {
  /** Raise it when code that expects the old fields would misread the new, or the reverse. Default 1. */
  readonly version?: number;
  /** For each earlier version n, the step from n to n + 1. */
  readonly upgrade?: Readonly<Record<number, Upgrade>>;
  /** A synchronous schema of the fields. What is read is parsed with it, so its defaults and coercions apply. */
  readonly schema?: StandardSchema;
  /** How to carry instances of classes such as `Decimal`, wherever they are in the fields. */
  readonly codecs?: { readonly [Index in keyof Coded]: Codec<Coded[Index]> };
}

/** @internal */
export interface Shape {
  readonly version: number;
  readonly upgrade: Readonly<Record<number, Upgrade>>;
  readonly schema?: StandardSchema;
  readonly codecs: readonly Codec[];
}

/** @internal */
export const PLAIN_SHAPE: Shape = { version: 1, upgrade: {}, codecs: [] };

/** @internal */
export const shapeRules: Rules<ShapeOptions> = {
  version: integerFrom(1),
  upgrade: anObject,
  schema: aSchema,
  codecs: arrayOf(anObject),
};

/** @internal Lays options that fit `shapeRules` over `base`. Throws `INVALID_OPTION` for a wrong step or codec. */
export function defineShape(owner: string, options: ShapeOptions, base = PLAIN_SHAPE): Shape {
  const { schema = base.schema, codecs = [] } = options;
  checkCodecs(owner, codecs);
  const { version = 1, upgrade = {} } = (options.version ?? options.upgrade) ? options : base;
  for (let from = 1; from < version; from++) {
    if (upgrade[from] === undefined) {
      throw invalidOption(
        owner,
        `"upgrade" has no step from version ${from} to ${from + 1}. Add it as upgrade: { ${from}: (fields) => … }.`,
      );
    }
    checkValue(owner, `upgrade.${from}`, upgrade[from], aSyncFunction);
  }
  const extra = Object.keys(upgrade).find(
    (from) => !/^[1-9]\d*$/.test(from) || Number(from) >= version,
  );
  if (extra !== undefined) {
    throw invalidOption(
      owner,
      `"upgrade.${extra}" would never run, as "version" is ${version}. Each step goes by the version that it upgrades from.`,
    );
  }
  const inherited = base.codecs.filter(({ name }) => !codecs.some((own) => own.name === name));
  return { version, upgrade: { ...upgrade }, schema, codecs: [...codecs, ...inherited] };
}

/** @internal Upgrades decoded fields from `version`, which is not above the shape's, and then parses them. */
export function upgradeAndParse(
  shape: Shape,
  fields: Fields,
  version: number,
  name: string,
): Fields {
  return parseOver(shape, upgradeFields(shape, fields, version, name), name);
}

/** @internal */
export function upgradeFields(shape: Shape, fields: Fields, version: number, name: string): Fields {
  for (let from = version; from < shape.version; from++)
    fields = runStep(shape.upgrade[from]!, fields, `The upgrade of ${name} from version ${from}`);
  return fields;
}

/** @internal Lays the schema's output over the fields. */
export function parseOver(shape: Shape, fields: Fields, name: string): Fields {
  if (!shape.schema) return fields;
  const output = parseFields(shape.schema, fields, name);
  return anObject.accepts(output) ? { ...fields, ...(output as object) } : fields;
}

function runStep(step: Upgrade, fields: Fields, title: string): Fields {
  let next: unknown;
  try {
    next = immediate('upgrade', step(fields));
  } catch (cause) {
    throw new PulseBusError('UNREADABLE_PULSE', `${title} threw.`, { cause });
  }
  if (anObject.accepts(next)) return next as Fields;
  throw new PulseBusError(
    'UNREADABLE_PULSE',
    `${title} gave ${kindOf(next)}. It must return the new fields.`,
  );
}
