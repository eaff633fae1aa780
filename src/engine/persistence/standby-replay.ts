import { effectCodes } from '../../collections/effects.js';
import { ByteReader, type Bytes, lengthOf } from '../../protocol/bytes.js';
import { retain } from '../../protocol/canonical.js';
import type { Compaction } from '../background/compaction.js';
import type { Structure } from '../catalogue.js';
import type { LiveViews } from '../live/live-views.js';
import { Draft } from '../write/draft.js';
import { recordsIn, recordTypes } from './records.js';
import { type ReplayTarget, replayRecord } from './recovery.js';

/** The records of one commit to one structure, as far as they have come. */
interface OpenCommit {
  readonly revision: number;
  readonly effects: Bytes[];
  bytes: number;
}

/** A larger commit would hold up the node, so it costs the structure's views their history instead. */
const mostCommitBytes = 64 * 1024;

/**
 * Applies a journal as it grows. A commit to a structure that has live views is made as its owner made it, so that
 * the views gather the same changes, and their subscribers can go on here. Nothing marks a commit's last record,
 * so it is made once the next has begun, or at `settle`.
 */
export class StandbyReplay {
  private readonly open = new Map<Structure, OpenCommit>();

  constructor(
    private readonly target: ReplayTarget,
    private readonly views: LiveViews,
    private readonly compaction: Compaction,
  ) {}

  apply(chunk: Uint8Array): void {
    for (const { type, name, body } of recordsIn(chunk)) {
      const leavesContents = type === recordTypes.lease || type === recordTypes.reply;
      const structure = leavesContents ? undefined : this.target.catalogue.find(name);
      // Its source may have a commit open.
      if (type === recordTypes.copy) this.settle();
      if (structure !== undefined && this.views.isWatched(structure)) {
        if (type === recordTypes.write && this.gather(structure, new ByteReader(body))) continue;
        this.views.endViewsOf(structure);
      }
      if (structure !== undefined) this.commit(structure);
      replayRecord(this.target, type, name, new ByteReader(body));
      if (structure !== undefined && type === recordTypes.write) this.compaction.consider(structure);
    }
  }

  /** Call it at the end of an append, which is the end of a commit too. */
  settle(): void {
    for (const structure of this.open.keys()) this.commit(structure);
  }

  /** False if the views cannot be told of the record. One without effects stands for many commits that nobody watched. */
  private gather(structure: Structure, body: ByteReader): boolean {
    const revision = body.varint();
    const effects = body.rest();
    if (this.open.get(structure)?.revision !== revision) this.commit(structure);
    const commit = this.open.get(structure) ?? { revision, effects: [], bytes: 0 };
    commit.bytes += lengthOf(effects);
    if (lengthOf(effects) === 0 || commit.bytes > mostCommitBytes) return false;
    commit.effects.push(retain(effects));
    this.open.set(structure, commit);
    return true;
  }

  private commit(structure: Structure): void {
    const commit = this.open.size === 0 ? undefined : this.open.get(structure);
    if (commit === undefined) return;
    this.open.delete(structure);
    const draft = new Draft(structure);
    draft.commits = commit.revision - structure.revision;
    draft.collector = this.views.collectorFor(draft);
    const collection = draft.writable(false);
    collection.audience = draft.collector;
    try {
      for (const effects of commit.effects) collection.replay(new ByteReader(effects));
    } catch (error) {
      draft.discard();
      throw error;
    } finally {
      collection.audience = undefined;
    }
    const [{ buffer, start }] = commit.effects;
    draft.collector?.settle(buffer[start] === effectCodes.expire);
    draft.keep();
    this.views.publish(draft, undefined);
    this.compaction.consider(structure);
  }
}
