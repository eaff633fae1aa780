import type { Question } from '../query/live-query.js';
import type { SharedView } from './shared-view.js';

/** A view as its owner describes it to a standby. No commit after `quietFrom`, up to `quietTo`, changed it. */
export interface WatchedView {
  readonly question: Question;
  readonly history: string;
  readonly quietFrom: number;
  readonly quietTo: number;
}

/** It is true only once every commit so far is durable. */
export function describeView({
  question,
  position,
  feed,
  restarting,
  sentRevision,
}: SharedView): WatchedView {
  const quietFrom = restarting ? position.revision : Math.max(feed.changes.floor, sentRevision);
  return { question, history: position.history, quietFrom, quietTo: position.revision };
}

/** A view that was opened late can still resume those who last heard of it during the quiet time before. */
export function extendHistory({ feed }: SharedView, { history, quietFrom, quietTo }: WatchedView): void {
  if (history === feed.history && feed.changes.floor <= quietTo)
    feed.changes.floor = Math.min(feed.changes.floor, quietFrom);
}
