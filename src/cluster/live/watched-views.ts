import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Engine } from '../../engine/engine.js';
import type { WatchedView } from '../../engine/live/kept-views.js';
import { parseJson, stringifyJson } from '../../protocol/json.js';
import { performance } from '../../protocol/real-time.js';
import type { Registry } from '../../storage/postgres/registry.js';

/** The list of one shard's views is cut off at this size. The subscribers of the rest may get snapshots after a move. */
const mostListBytes = 1024 * 1024;
/** The time between two saves of a list. A long one is saved less often. */
const leastGapMs = 500;
const bytesPerMs = 100;
/** How long a new owner keeps the views for subscribers who have yet to come back, before they rest as any other. */
const keptAfterTakeoverMs = 10_000;
const viewsPerTurn = 50;

/**
 * Carries the list of a shard's live views from its owner to its standby, through the database. The standby keeps
 * the same views, so after a move their subscribers find the history that they left.
 */
export class WatchedViews {
  private version = 0;
  private list: readonly WatchedView[] = [];
  /** What the engine's count of changes to its views was when the list was last opened, or saved. */
  private turnover = 0;
  private followers = '';
  private savesDue = 0;
  private notBeforeMs = 0;
  private keptUntilMs: number | undefined;

  constructor(
    private readonly engine: Engine,
    private readonly shard: number,
  ) {}

  /** For a standby: whether the list has changed, or a commit has ended some of its views. */
  isOutOfDate(version: number): boolean {
    return version > this.version || this.engine.views.turnover !== this.turnover;
  }

  /** For a standby, between two commits. */
  async open(registry: Registry, version: number): Promise<void> {
    if (!this.isOutOfDate(version)) return;
    if (version > this.version) {
      const stored = await registry.readViews(this.shard);
      this.list = parseJson(stored.views) as unknown as WatchedView[];
      this.version = stored.version;
    }
    const keeping = this.engine.views.keepOnly(this.list, 'end');
    for (let count = 1; !keeping.next().done; count++) if (count % viewsPerTurn === 0) await nextTurn();
    this.turnover = this.engine.views.turnover;
  }

  /**
   * For an owner. `followers` names the nodes that have warm copies. A list is saved twice, since only the second
   * can tell a standby that the view stayed as it was until the standby opened it.
   */
  saveIfDue(registry: Registry, followers: string): void {
    const { views } = this.engine;
    const nowMs = performance.now();
    this.keptUntilMs ??= nowMs + keptAfterTakeoverMs;
    if (nowMs > this.keptUntilMs && this.list.length > 0) {
      this.list = [];
      Array.from(views.keepOnly([], 'rest'));
    }
    const hasNewFollower = followers !== this.followers && views.turnover > 0;
    if (views.turnover !== this.turnover || hasNewFollower) this.savesDue = 2;
    this.turnover = views.turnover;
    this.followers = followers;
    if (this.savesDue === 0 || nowMs < this.notBeforeMs || followers === '') return;
    this.savesDue--;
    this.notBeforeMs = Number.POSITIVE_INFINITY;
    this.engine
      .describeViews()
      .then((list) => list && this.save(registry, list))
      .catch(() => this.savesDue++);
  }

  async save(registry: Registry, list: readonly WatchedView[]): Promise<void> {
    const texts: string[] = [];
    let bytes = 0;
    for (const view of list) {
      const text = stringifyJson(view);
      bytes += text.length;
      if (bytes > mostListBytes) break;
      texts.push(text);
    }
    this.notBeforeMs = performance.now() + Math.max(leastGapMs, Math.min(bytes, mostListBytes) / bytesPerMs);
    await registry.noteViews(this.shard, `[${texts.join()}]`);
  }
}
