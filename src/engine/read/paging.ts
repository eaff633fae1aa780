import type { Items } from '../../collections/items.js';
import { type ItemPage, type PageBounds, Pager, replyBounds } from '../../collections/pager.js';
import type { Work } from '../../collections/work.js';
import { viewOf } from '../../protocol/bytes.js';
import { canonical } from '../../protocol/canonical.js';
import type { Check } from '../../protocol/commands/declaration.js';
import { invalid, ManymapError } from '../../protocol/errors.js';
import { stringifyJson } from '../../protocol/json.js';
import type { Limits } from '../../protocol/limits.js';
import type { Success } from '../../protocol/reply.js';
import { type Permission, permissionsOf, type Rights, scopeOf, userOf } from '../../protocol/rights.js';
import type { Catalogue } from '../catalogue.js';
import { fingerprintOf } from '../coordination/idempotency.js';
import type { Locks } from '../coordination/locks.js';
import type { Command } from '../dispatch/call.js';
import type { Resources } from '../resources.js';
import type { PageCursor } from './cursors.js';
import { beginRead, type ReadResult } from './long-read.js';
import type { ReadContext } from './read-context.js';

/** A read of items, from its first page. */
export interface ItemsRequest {
  readonly rights: Rights;
  readonly command: Command<unknown>;
  readonly check: Check;
  readonly revision: number | undefined;
  /** It must hold whatever the items read. */
  readonly context: ReadContext;
}

function boundsFor({ limit, cursor }: Command<unknown>, limits: Limits): PageBounds {
  const mostItems = limit ?? (cursor === undefined ? undefined : Number.POSITIVE_INFINITY);
  const advice =
    mostItems === undefined
      ? 'page with limit, use export'
      : 'one item alone is too large; read a finer view';
  return replyBounds(limits, advice, mostItems);
}

/** Cuts the reads of one engine into pages. */
export class Paging {
  constructor(
    private readonly resources: Pick<Resources, 'limits' | 'cursors'>,
    private readonly catalogue: Catalogue,
    private readonly locks: Locks,
  ) {}

  /** The first page, with a cursor if more remain. */
  first(request: ItemsRequest, items: Items): ReadResult {
    const { command, revision, context } = request;
    if (command.cursor !== undefined) throw expired();
    const pager = new Pager(items);
    const bounds = boundsFor(command, this.resources.limits);
    const page = pager.step(bounds);
    if (page === undefined || page.more)
      return beginRead(this.finishFirst(request, pager, bounds, page), context);
    context.release();
    return { result: page.items, revision };
  }

  /**
   * The page that a command's cursor asks for. It comes from what the cursor holds, so the structure
   * may even be gone. Undefined if there is no such cursor: the command's other faults come first.
   */
  later(rights: Rights, command: Command<unknown>): ReadResult | undefined {
    const { cursors, limits } = this.resources;
    const found = typeof command.cursor === 'string' ? cursors.find(command.cursor) : undefined;
    if (found === undefined || found.cursor.read.owner !== this) return undefined;
    const { cursor, pageNumber } = found;
    if (signatureOf(command, rights) !== cursor.read.signature) {
      throw invalid(
        'cursor belongs to another read; repeat the command that gave it, changing only cursor and limit',
      );
    }
    cursor.read.check(command);
    if (command.lockToken !== undefined)
      this.locks.requireToken(this.catalogue.find(command.name), command.lockToken);
    cursors.touch(cursor);
    const making = { begun: false };
    const work = this.pageOf(cursor, pageNumber, boundsFor(command, limits), making);
    // A page that was left half made cannot be finished by anyone else.
    return beginRead(work, { release: () => making.begun && cursors.close(cursor) });
  }

  closeAll(): void {
    this.resources.cursors.closeAllOf(this);
  }

  private *finishFirst(
    request: ItemsRequest,
    pager: Pager,
    bounds: PageBounds,
    made?: ItemPage,
  ): Work<Success> {
    const { rights, command, check, revision, context } = request;
    const { items, more } = made ?? (yield* pager.page(bounds));
    if (!more) return { result: items, revision };
    const read = {
      owner: this,
      user: userOf(rights),
      signature: signatureOf(command, rights),
      check,
      revision,
      pager,
    };
    return {
      result: items,
      revision,
      cursor: this.resources.cursors.open({ ...read, release: context.handOver() }),
    };
  }

  private *pageOf(
    cursor: PageCursor,
    pageNumber: number,
    bounds: PageBounds,
    making: { begun: boolean },
  ): Work<Success> {
    const isReading = (): boolean => cursor.state === 'reading';
    while (isReading()) yield;
    if (pageNumber === cursor.pageNumber && cursor.page !== undefined) return cursor.page;
    if (pageNumber !== cursor.pageNumber + 1 || cursor.state !== 'open') throw expired();
    cursor.state = 'reading';
    making.begun = true;
    for (; isReading(); yield) {
      const page = cursor.read.pager.step(bounds);
      if (page === undefined) continue;
      making.begun = false;
      return this.resources.cursors.advance(cursor, page.items, page.more);
    }
    throw expired();
  }
}

/** Only a read that names no structure gives different items to different rights. A user's cursor is that user's. */
function signatureOf(command: Command<unknown>, rights: Rights): string {
  const same = { ...command, id: null, limit: null, cursor: null, ifRevision: null, lockToken: null };
  const sight = command.name === undefined ? stringifyJson(permissionsOf(rights).map(sightBy)) : null;
  return viewOf(fingerprintOf(viewOf(canonical([same, sight, scopeOf(rights) ?? null])))).toString('latin1');
}

function sightBy({ names, keys, value }: Permission): object {
  return { names, keys, value };
}

function expired(): ManymapError {
  return new ManymapError(
    'cursor_expired',
    'cursor is unknown: it was idle for too long, pushed out by newer ones, or already passed; start again without it',
  );
}
