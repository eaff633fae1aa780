import { z } from 'zod';
import { allCommands, type DeclaredCommand } from '../../../src/commands/index.js';
import { predicateLevel } from '../../../src/commands/query.js';
import { marks, view } from '../../../src/protocol/commands/fields.js';
import { pathsOf } from '../../../src/protocol/commands/paths.js';
import type { seeded } from '../../support/random.js';

/** Guards and paging have tests of their own. */
const leftOut = ['id', 'ifRevision', 'lockToken', 'idempotencyKey', 'cursor', 'since', 'sequence'];
const keys = ['ann', 'ada', 'bob'];
/** A real wait would let later commands pass, and so make the outcome depend on time. */
const numbersByField = { ttlMs: 10_000_000, leaseMs: 1, waitMs: 0 };

/** Makes commands from their declarations alone, so that a new command, field or step is tried with no change here. */
export class Sampler {
  constructor(
    private readonly random: ReturnType<typeof seeded>,
    private readonly kind: string,
    /** What stands in every field that names a structure. */
    private readonly name: string,
  ) {}

  /** The other fields are drawn at random, but the keys and `transposed` go through every combination in turn. */
  commands(declared: DeclaredCommand, count: number) {
    const { fields } = declared.declaration;
    return Array.from({ length: count }, (_, at) => {
      const command: Record<string, unknown> = this.command(declared);
      let digits = at;
      const next = <Choice>(choices: readonly Choice[]) => {
        const choice = choices[digits % choices.length];
        digits = Math.floor(digits / choices.length);
        return choice;
      };
      if ('transposed' in fields) command.transposed = next([false, true]);
      for (const name of Object.keys(fields).filter((field) => field in command))
        if (pathsOf(fields[name], 'key')[0]?.length === 0) command[name] = next(keys);
      return command;
    });
  }

  command({ op, declaration }: DeclaredCommand, fields = { ...declaration.common, ...declaration.fields }) {
    const choices = declaration.oneOf ?? [[]];
    const chosen = this.pick(choices);
    const wanted = Object.entries(fields).filter(
      ([name, field]) =>
        chosen.includes(name) ||
        !(field instanceof z.ZodOptional) ||
        (!leftOut.includes(name) && !choices.flat().includes(name) && this.random.chance(oddsOf(name))),
    );
    return { op, ...Object.fromEntries(wanted.map(([name, field]) => [name, this.sample(field, name)])) };
  }

  /** The reads of this kind, which may stand as views. */
  get reads() {
    return allCommands.filter(
      ({ declaration: { scope, role, kinds } }) =>
        scope === 'contents' && role === 'read' && kinds.includes(this.kind),
    );
  }

  view(read = this.pick(this.reads)) {
    return this.command(read, read.declaration.fields);
  }

  sample(schema: z.core.$ZodType, field = '', depth = 0): unknown {
    const below = (part: z.core.$ZodType, name = field) => this.sample(part, name, depth + 1);
    const mark = marks.get(schema)?.mark;
    if (mark === 'structure' || mark === 'target') return this.name;
    if (mark === 'key') return this.pick([...keys, 'ann']);
    if (schema === view) return this.view();
    if (schema === predicateLevel || field === 'expect') return { [this.pick(['gte', 'ne'])]: 2 };
    if (field === 'range' || field === 'ranges') return field === 'range' ? { gte: 0 } : [{ gte: 0 }];
    if (schema instanceof z.ZodOptional || schema instanceof z.ZodLazy) return below(schema.unwrap());
    if (schema instanceof z.ZodUnion) return below(this.pick(schema.options));
    if (schema instanceof z.ZodTuple) return schema.def.items.map((item) => below(item));
    if (schema instanceof z.ZodArray)
      return Array.from({ length: depth > 8 ? 0 : this.pick([1, 1, 2]) }, () => below(schema.element));
    if (schema instanceof z.ZodObject) {
      const all = Object.entries<z.ZodType>(schema.shape);
      const given =
        schema.meta()?.maxProperties === 1
          ? [this.pick(all)]
          : all.filter(([, part]) => !(part instanceof z.ZodOptional) || this.random.chance(0.5));
      return Object.fromEntries(given.map(([name, part]) => [name, below(part, name)]));
    }
    if (schema instanceof z.ZodEnum) return this.pick(schema.options);
    if (schema instanceof z.ZodLiteral) return schema.value;
    if (schema instanceof z.ZodBoolean) return this.random.chance(0.8);
    if (schema instanceof z.ZodString) return '';
    return numbersByField[field] ?? this.pick([1, 1, 2, 3]);
  }

  pick<Choice>(choices: readonly Choice[]): Choice {
    return this.random.pick(choices);
  }
}

function oddsOf(field: string) {
  return field === 'transposed' || field === 'toKey' || field === 'steps' ? 0.5 : 0.2;
}
