import type { Items } from '../../collections/items.js';
import { type Page, type PageBounds, Pager, replyBounds } from '../../collections/pager.js';
import type { Work } from '../../collections/work.js';
import { viewOf } from '../../protocol/bytes.js';
import { canonical } from '../../protocol/canonical.js';
import type { Check } from '../../protocol/commands/declaration.js';
import { invalid, ManymapError } from '../../protocol/errors.js';
import type { Limits } from '../../protocol/limits.js';
import type { Success } from '../../protocol/reply.js';
import type { Rights } from '../../protocol/rights.js';
import { fingerprintOf } from '../coordination/idempotency.js';
import type { Command } from '../dispatch/call.js';
import type { State } from '../state.js';
import type { Cursor } from './cursors.js';
import { begin, type Reading, type ReadResult } from './reading.js';

/** A read of items, from its first page. */
export interface ItemsRequest {
  readonly state: State;
  readonly rights: Rights;
  readonly command: Command<unknown>;
  readonly check: Check;
  readonly revision: number | undefined;
  /** It must hold whatever the items read. */
  readonly reading: Reading;
}

function boundsFor({ limit, cursor }: Command<unknown>, limits: Limits): PageBounds {
  const mostItems = limit ?? (cursor === undefined ? undefined : Number.POSITIVE_INFINITY);
  const advice =
    mostItems === undefined
      ? 'page with limit, use export'
      : 'one item alone is too large; read a finer view';
  return replyBounds(limits, advice, mostItems);
}

/** The first page, with a cursor if more remain. */
export function firstPage(request: ItemsRequest, items: Items): ReadResult {
  const { state, command, revision, reading } = request;
  const pager = new Pager(items);
  const bounds = boundsFor(command, state.resources.limits);
  let page: Page | undefined;
  try {
    if (command.cursor !== undefined) throw expired();
    page = pager.step(bounds);
  } catch (error) {
    reading.release();
    throw error;
  }
  if (page === undefined || page.more) return begin(finishFirstPage(request, pager, bounds, page), reading);
  reading.release();
  return { result: page.items, revision };
}

function* finishFirstPage(
  request: ItemsRequest,
  pager: Pager,
  bounds: PageBounds,
  made: Page | undefined,
): Work<Success> {
  const { state, rights, command, check, revision, reading } = request;
  const { items, more } = made ?? (yield* pager.page(bounds));
  if (!more) return { result: items, revision };
  const signature = signatureOf(command, rights);
  const cursor = state.resources.cursors.open({
    owner: state,
    signature,
    check,
    revision,
    pager,
    release: reading.handOver(),
  });
  return { result: items, revision, cursor };
}

/**
 * The page that a command's cursor asks for. It comes from what the cursor holds, so the structure
 * may even be gone. Undefined if there is no such cursor: the command's other faults come first.
 */
export function laterPage(state: State, rights: Rights, command: Command<unknown>): ReadResult | undefined {
  const { cursors, limits } = state.resources;
  const found = typeof command.cursor === 'string' ? cursors.find(command.cursor) : undefined;
  if (found === undefined || found.cursor.read.owner !== state) return undefined;
  const { cursor, pageNumber } = found;
  if (signatureOf(command, rights) !== cursor.read.signature) {
    throw invalid(
      'cursor belongs to another read; repeat the command that gave it, changing only cursor and limit',
    );
  }
  cursor.read.check(command);
  if (command.lockToken !== undefined)
    state.locks.requireToken(state.catalogue.find(command.name), command.lockToken);
  cursors.touch(cursor);
  const claim = { held: false };
  const work = pageOf(state, cursor, pageNumber, boundsFor(command, limits), claim);
  // A page that was left half made cannot be finished by anyone else.
  return begin(work, { release: () => claim.held && cursors.close(cursor) });
}

function* pageOf(
  state: State,
  cursor: Cursor,
  pageNumber: number,
  bounds: PageBounds,
  claim: { held: boolean },
): Work<Success> {
  const isReading = (): boolean => cursor.state === 'reading';
  while (isReading()) yield;
  if (pageNumber === cursor.pageNumber && cursor.page !== undefined) return cursor.page;
  if (pageNumber !== cursor.pageNumber + 1 || cursor.state !== 'open') throw expired();
  cursor.state = 'reading';
  claim.held = true;
  for (; isReading(); yield) {
    const page = cursor.read.pager.step(bounds);
    if (page === undefined) continue;
    claim.held = false;
    return state.resources.cursors.advance(cursor, page.items, page.more);
  }
  throw expired();
}

/** Only `list` gives different items to different rights. */
function signatureOf(command: Command<unknown>, rights: Rights): string {
  const same = { ...command, id: null, limit: null, cursor: null, ifRevision: null, lockToken: null };
  const names = command.op === 'list' ? rights.names : null;
  return viewOf(fingerprintOf(viewOf(canonical([same, names])))).toString('latin1');
}

function expired(): ManymapError {
  return new ManymapError(
    'cursor_expired',
    'cursor is unknown: it was idle for too long, pushed out by newer ones, or already passed; start again without it',
  );
}
