import type { Bounds } from '../../protocol/commands/fields.js';
import { invalid, quote } from '../../protocol/errors.js';
import { nullBytes } from '../../protocol/reply.js';
import { type Context, flag, type Plan, sourceOf, written } from '../handler.js';
import type { RangedCollection } from './ranged-collection.js';

/** The handlers of the reads that range sets and range maps have in common. */
export const rangedReads = {
  intersects(
    { domain }: RangedCollection,
    { range }: { readonly range: Bounds | string },
    { limits }: Context,
  ): Plan<RangedCollection> {
    const parts = domain.partsOf(range, 'range', limits);
    return ({ ranges }) => flag(parts.some((part) => ranges.intersects(part)));
  },

  span(): Plan<RangedCollection> {
    return ({ ranges, domain }) => {
      const span = ranges.span();
      return span === undefined ? nullBytes : written(domain.write, span);
    };
  },
};

/** The structure named by `from`, which must have the kind and the domain of the one that the command is on. */
export function rangedSourceOf<Of extends RangedCollection>(like: Of, from: string, context: Context): Of {
  const { kind } = like.definition;
  const source = sourceOf(like, from, context, `a ${kind}`);
  if (source.domain === like.domain) return source;
  const [theirs, ours] = [source, like].map(({ definition }) => definition.options.domain);
  throw invalid(`from names ${quote(from)}, whose domain is ${theirs}; this ${kind}'s is ${ours}`);
}
