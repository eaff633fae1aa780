import { traitsOf } from '../../commands/index.js';
import { freesSpace, type Reach, reachOf, requireOneGroup } from '../../commands/reach.js';
import { ManymapError } from '../../protocol/errors.js';
import type { Limits } from '../../protocol/limits.js';
import { isUnrestricted, type Rights } from '../../protocol/rights.js';
import { authorize } from '../access/authorize.js';
import type { Compaction } from '../background/compaction.js';
import type { Expiry } from '../background/expiry.js';
import type { Catalogue } from '../catalogue.js';
import type { Journal } from '../persistence/journal.js';
import type { Latches } from '../write/latches.js';
import type { Command, Pending } from './call.js';

/** Whether an engine takes commands. */
export type Phase =
  | { readonly type: 'serving' }
  /** Memory is being loaded again after a failed append. Commands wait. */
  | { readonly type: 'reloading'; readonly error: ManymapError; readonly done: Promise<void> }
  /** The store has no space left but its reserve, so only writes that free space are taken. */
  | { readonly type: 'full'; readonly error: ManymapError }
  /** The store fails, so writes are refused. */
  | { readonly type: 'readOnly'; readonly error: ManymapError }
  /** Not started yet, or stopped. */
  | { readonly type: 'closed'; readonly error: ManymapError };

/** Decides whether a command may run now, must wait, or is refused. */
export class Admission {
  phase: Phase = closed('the server is loading its data; retry shortly');
  /** Set from a commit that gave waiting pops a value until they have been served, so that no new command takes it. */
  waitersFirst: Promise<void> | undefined = undefined;

  constructor(
    private readonly limits: Limits,
    private readonly strictGroups: boolean,
    private readonly catalogue: Catalogue,
    private readonly journal: Journal,
    private readonly latches: Latches,
    private readonly expiry: Expiry,
    private readonly compaction: Compaction,
  ) {}

  /**
   * Throws if an unchecked command may not run. Returns a promise if it must wait, and then be admitted afresh,
   * with the time at which it first had to wait as `sinceMs`.
   */
  admit(rights: Rights, command: Command<unknown>, sinceMs?: number, given?: Reach): Pending {
    const { phase, latches, expiry, waitersFirst } = this;
    if (waitersFirst !== undefined) return waitersFirst;
    // Most commands have nothing in their way, and are spared working out their reach.
    const isClear = phase.type === 'serving' && !latches.anyClosed && !expiry.pending && !this.isBackedUp();
    const { makingRoom } = this.compaction;
    if (isClear && makingRoom === undefined && !this.strictGroups && isUnrestricted(rights)) return undefined;
    const reach = given ?? reachOf(command);
    const { role, names } = reach;
    const traits = traitsOf(command);
    // Commands that fail apart are each checked for themselves.
    if (traits?.holds !== 'apart') {
      this.authorize(rights, command, reach);
      if (this.strictGroups) requireOneGroup(names);
    }
    // Even reads are journalled when they come under a key.
    const writes = role !== 'read' || command.idempotencyKey !== undefined;
    if (phase.type === 'reloading') return phase.done;
    if (phase.type === 'closed') throw phase.error;
    // One with a key may be a repeat that needs no space, so it is asked once its key has been looked up.
    if (writes && command.idempotencyKey === undefined) this.requireSpaceFor(command);
    if (traits?.overtakes) return undefined;
    if (writes && this.isBackedUp()) return this.journal.settled().then(() => {});
    if (makingRoom !== undefined && role !== 'read' && !freesSpace(command)) return makingRoom;
    if (latches.anyClosed && writes) {
      for (const name of names) if (latches.of(name) !== undefined) return latches.of(name);
    }
    if (traits?.ignoresContents) return undefined;
    // No command may see an entry past its deadline.
    const seen = traits?.scope === 'shards' ? this.catalogue.namesFor(rights) : names;
    const overdue = expiry.catchUp(seen, sinceMs);
    if (overdue !== 'stopped') return overdue;
    if (phase.type === 'readOnly' && names.length > 0) throw phase.error;
    return undefined;
  }

  /** Throws `forbidden` unless the rights allow an unchecked command on the structures as they now are. */
  authorize(rights: Rights, command: unknown, reach?: Reach): void {
    authorize(rights, command, this.catalogue, reach);
  }

  /** Throws if the store takes no writes, or if it is full and the write frees no space. */
  requireSpaceFor(command: Command<unknown>): void {
    const { phase } = this;
    if (phase.type === 'readOnly' || (phase.type === 'full' && !freesSpace(command))) throw phase.error;
  }

  private isBackedUp(): boolean {
    return this.journal.records.length > this.limits.maxPendingBytes;
  }
}

export function closed(message: string): Phase & { type: 'closed' } {
  return { type: 'closed', error: new ManymapError('unavailable', message) };
}
