import type { Collection } from '../collections/collection.js';
import type { Handlers, Watches } from '../collections/handler.js';
import type { Arena } from '../core/arena.js';
import type { Hasher } from '../core/hash.js';
import type { Declaration } from '../protocol/commands/declaration.js';
import type { DefinitionOf } from '../protocol/options.js';
import type { FamilyDeclaration, Implemented } from './family.js';

export interface Implementation<
  Defined extends DefinitionOf = DefinitionOf,
  Of extends Collection = Collection,
  Commands extends Record<string, Declaration> = Record<string, Declaration>,
> {
  readonly Collection: new (definition: Defined, arena: Arena, hasher: Hasher) => Of;
  readonly handlers: Handlers<Commands, Of>;
  readonly watches?: Watches<Commands, Of>;
}

/** Joins a family to its code. The compiler asks for a handler for each command. */
export function implement<Declared extends FamilyDeclaration, Of extends Collection>(
  family: Declared,
  implementation: Implementation<
    DefinitionOf<Declared['kinds'][number], Declared['options']['defaults']>,
    Of,
    Declared['commands']
  >,
): Implemented<Declared> {
  return { ...family, implementation };
}
