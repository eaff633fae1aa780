import { randomBytes } from 'node:crypto';
import type { Pager } from '../../collections/pager.js';
import type { MemoryMeter } from '../../core/meter.js';
import { lengthOf } from '../../protocol/bytes.js';
import type { Check } from '../../protocol/commands/declaration.js';
import { type Limits, shareOf } from '../../protocol/limits.js';
import type { Success } from '../../protocol/reply.js';
import type { Clock } from '../clock.js';

/** A read whose pages are still being asked for. */
export interface PagedRead {
  /** The engine that it reads from. */
  readonly owner: object;
  /** The user toward whose share it counts. */
  readonly user: string | undefined;
  /** What a later command must repeat, and how its fields are checked. */
  readonly signature: string;
  readonly check: Check;
  readonly revision: number | undefined;
  readonly pager: Pager;
  /** Lets go of what the pager reads. */
  release(): void;
}

export interface PageCursor {
  readonly id: string;
  readonly read: PagedRead;
  /** The number of the page last given, the first being 0, and that page unless it was the first. */
  pageNumber: number;
  page: Success | undefined;
  /** `reading` while a page is being made; `finished` after the last, when only its repeat is left. */
  state: 'open' | 'reading' | 'finished' | 'closed';
  cancelTimer: () => void;
}

/** The open cursors, longest idle first. A token is a cursor's id and the number of the page that it asks for. */
export class Cursors {
  private readonly cursors = new Map<string, PageCursor>();
  /** The same, for each user who has any. */
  private readonly byUser = new Map<string, Set<PageCursor>>();
  private pageBytes = 0;

  constructor(
    private readonly limits: Limits,
    private readonly clock: Clock,
    private readonly meter: MemoryMeter,
  ) {}

  get size(): number {
    return this.cursors.size;
  }

  /** Keeps a read whose first page has been made, and returns the token of its second. */
  open(read: PagedRead): string {
    const id = randomBytes(16).toString('base64url');
    const cursor: PageCursor = {
      id,
      read,
      pageNumber: 0,
      page: undefined,
      state: 'open',
      cancelTimer: () => {},
    };
    this.touch(cursor);
    this.trim(cursor);
    return tokenAfter(cursor);
  }

  find(token: string): { readonly cursor: PageCursor; readonly pageNumber: number } | undefined {
    const [id, number] = token.split('.');
    const cursor = this.cursors.get(id);
    return cursor && { cursor, pageNumber: Number(number) };
  }

  touch(cursor: PageCursor): void {
    this.cursors.delete(cursor.id);
    this.cursors.set(cursor.id, cursor);
    const { user } = cursor.read;
    if (user !== undefined) {
      const own = this.byUser.get(user) ?? new Set();
      own.delete(cursor);
      this.byUser.set(user, own.add(cursor));
    }
    cursor.cancelTimer();
    cursor.cancelTimer = this.clock.setTimer(this.limits.cursorIdleMs, () => this.close(cursor));
  }

  /** Records the page that a `reading` cursor has made, and returns it as a reply. */
  advance(cursor: PageCursor, result: Success['result'], more: boolean): Success {
    cursor.pageNumber++;
    cursor.state = more ? 'open' : 'finished';
    if (!more) cursor.read.release();
    const page = { result, revision: cursor.read.revision, cursor: more ? tokenAfter(cursor) : undefined };
    this.keep(cursor, page);
    this.touch(cursor);
    this.trim(cursor);
    return page;
  }

  close(cursor: PageCursor): void {
    if (cursor.state === 'closed') return;
    if (cursor.state !== 'finished') cursor.read.release();
    cursor.state = 'closed';
    cursor.cancelTimer();
    this.keep(cursor, undefined);
    this.cursors.delete(cursor.id);
    const { user } = cursor.read;
    if (user === undefined) return;
    const own = this.byUser.get(user);
    if (own?.delete(cursor) && own.size === 0) this.byUser.delete(user);
  }

  closeAllOf(owner: object): void {
    for (const cursor of this.cursors.values()) if (cursor.read.owner === owner) this.close(cursor);
  }

  /** Overwrites and deletes go on at the memory cap, and copy the pages that cursors hold. This bounds that. */
  relieve(): void {
    for (const cursor of this.cursors.values()) {
      if (this.meter.usedBytes <= this.meter.capBytes * 1.1) return;
      this.close(cursor);
    }
  }

  /** A user who is past the user share loses cursors before anyone else does. */
  private trim(newest: PageCursor): void {
    const { cursors, limits } = this;
    const { maxCursors, maxCursorBytes } = limits;
    const own = newest.read.user === undefined ? undefined : this.byUser.get(newest.read.user);
    if (own !== undefined) {
      const ownBytes = (): number => [...own].reduce((sum, { page }) => sum + bytesIn(page), 0);
      const [most, mostBytes] = [shareOf(maxCursors, limits), shareOf(maxCursorBytes, limits)];
      this.closeUntil(own, newest, () => own.size <= most && ownBytes() <= mostBytes);
    }
    this.closeUntil(cursors, newest, () => cursors.size <= maxCursors && this.pageBytes <= maxCursorBytes);
  }

  /** Cursors that have given their last page go first. */
  private closeUntil(
    among: { values(): Iterable<PageCursor> },
    spared: PageCursor,
    fits: () => boolean,
  ): void {
    for (const sparesOpen of [true, false]) {
      for (const cursor of among.values()) {
        if (fits()) return;
        if (cursor !== spared && (cursor.state === 'finished' || !sparesOpen)) this.close(cursor);
      }
    }
  }

  private keep(cursor: PageCursor, page: Success | undefined): void {
    const growth = bytesIn(page) - bytesIn(cursor.page);
    this.pageBytes += growth;
    this.meter.add(growth);
    cursor.page = page;
  }
}

function bytesIn(page: Success | undefined): number {
  return page === undefined ? 0 : lengthOf(page.result);
}

function tokenAfter({ id, pageNumber }: PageCursor): string {
  return `${id}.${pageNumber + 1}`;
}
