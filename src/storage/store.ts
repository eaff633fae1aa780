/** Takes one stored chunk. */
export type Apply = (chunk: Uint8Array) => void;

/**
 * Where an engine's commits are kept. A store holds one snapshot and the appends made after it, each
 * a list of chunks that mean nothing to the store. Chunks come back exactly as they were given, one by
 * one, and are seldom much over a megabyte, though one may be as large as a request.
 *
 * An expected failure is a `ManymapError` with `out_of_space` or `unavailable`.
 */
export interface Store {
  /** Bytes appended since the last snapshot began. */
  readonly journalBytes: number;
  /** The size of the stored snapshot. */
  readonly snapshotBytes: number;
  /** The part of `maxJournalBytes` at which this store wants a snapshot; all of it by default. */
  readonly journalShare?: number;
  /** Whether it has space in reserve, with which removals and snapshots go on after `out_of_space`. */
  readonly hasReserve?: boolean;

  /**
   * Hands over the snapshot's chunks, then those of every whole append after it, in order. A chunk's
   * memory may be reused once `apply` returns. If `apply` throws, the error that comes back says where
   * that chunk is stored.
   *
   * It is called first, and again after a failed append. That append must then be absent, now and
   * after any restart, unless the store reported `unavailable` and cannot know: then it is whole or absent.
   * It must work on a full disk.
   */
  recover(apply: Apply): Promise<void>;

  /**
   * Stores all of the chunks or none, and resolves once they are durable. Appends never overlap. One that
   * `onlyRemoves` data may use the store's reserve.
   */
  append(chunks: readonly Uint8Array[], onlyRemoves?: boolean): Promise<void>;

  /**
   * Stores a snapshot that stands for exactly the appends made before this call, and then lets go of
   * them. It is called between appends, never twice at once, and appends go on while it runs. If it
   * fails, or `chunks` throws, nothing is lost and appends still work.
   */
  saveSnapshot(chunks: AsyncIterable<Uint8Array>): Promise<void>;

  /** Resolves if appends of any sort can be expected to work again. It is polled after a failure and its recovery. */
  probe(): Promise<void>;

  /** Makes everything appended durable and lets go of the files or connections. */
  close(): Promise<void>;
}
