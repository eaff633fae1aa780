/** All that the disk store knows of a file system, so that a simulation can stand in for it. */
export interface Files {
  /** Creates the folder and its parents, durably, unless it exists. */
  makeDirectory(path: string): Promise<void>;
  list(directory: string): Promise<string[]>;
  /** `create` empties a file that exists. */
  open(path: string, mode: 'read' | 'write' | 'create'): Promise<OpenFile>;
  rename(from: string, to: string): Promise<void>;
  /** Does nothing if the file is absent. */
  remove(path: string): Promise<void>;
  /** Makes the creations, renames and removals in a folder durable. */
  syncDirectory(path: string): Promise<void>;
  /** The space left on the folder's disk. A quota may allow less. */
  freeBytes(directory: string): Promise<number>;
  /**
   * Takes a lock that ends with the process, however that ends. Returns its release, or undefined if
   * another holds it. A shared lock writes nothing, so it works on a read-only volume.
   */
  lock(path: string, mode: 'exclusive' | 'shared'): Promise<(() => Promise<void>) | undefined>;
}

/** Reads and writes return the count of bytes moved, which may be short. */
export interface OpenFile {
  size(): Promise<number>;
  read(into: Uint8Array, position: number): Promise<number>;
  write(parts: readonly Uint8Array[], position: number): Promise<number>;
  /** Blocks, which for a small write is far cheaper than a trip through the thread pool. */
  writeNow(bytes: Uint8Array, position: number): number;
  truncate(length: number): Promise<void>;
  sync(): Promise<void>;
  close(): Promise<void>;
}

/** Fills `into`, unless the file ends first. Returns the count of bytes read. */
export async function readFully(file: OpenFile, into: Uint8Array, position: number): Promise<number> {
  let filled = 0;
  while (filled < into.length) {
    const count = await file.read(into.subarray(filled), position + filled);
    if (count === 0) break;
    filled += count;
  }
  return filled;
}

export async function writeFully(file: OpenFile, bytes: Uint8Array, position: number): Promise<void> {
  for (let written = 0; written < bytes.length; ) {
    const count = await file.write([bytes.subarray(written)], position + written);
    if (count === 0) throw new Error('the disk accepted no bytes');
    written += count;
  }
}

export function byteLengthOf(parts: readonly Uint8Array[]): number {
  return parts.reduce((sum, part) => sum + part.length, 0);
}

export async function withFile<Result>(
  opening: Promise<OpenFile>,
  use: (file: OpenFile) => Promise<Result>,
): Promise<Result> {
  const file = await opening;
  try {
    return await use(file);
  } finally {
    await file.close();
  }
}

export const temporarySuffix = '.tmp';

/**
 * Writes and flushes a file under a temporary name, so that its own name never shows a part of it.
 * The new name is durable once the caller has synced the folder.
 */
export async function writeWholeFile(
  files: Files,
  path: string,
  fill: (file: OpenFile) => Promise<void>,
  temporary = path + temporarySuffix,
): Promise<void> {
  try {
    await withFile(files.open(temporary, 'create'), async (file) => {
      await fill(file);
      await file.sync();
    });
    await files.rename(temporary, path);
  } catch (error) {
    // The first error is the one to report, and the next start removes what is left.
    await files.remove(temporary).catch(() => {});
    throw error;
  }
}
