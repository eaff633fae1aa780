import { recordsIn, recordTypes, type StoredRecord } from '../../engine/persistence/records.js';
import { ByteReader, textOf } from '../../protocol/bytes.js';
import type { Salvager } from '../../storage/disk/repair/salvage.js';
import { counted } from './common.js';

const mostNamesShown = 50;

/**
 * Applies what can be read of a damaged folder, a record at a time, and works out what that costs.
 *
 * The journal is kept up to its first gap, so every commit is whole or absent. A gap in the snapshot
 * costs only the structures that were stored there, and the rest go on to take the journal.
 */
export class RecordSalvager implements Salvager {
  private readonly findings: string[] = [];
  private readonly present = new Set<string>();
  private readonly incomplete = new Set<string>();
  private readonly lost = new Set<string>();
  /** Those with commits after the journal's first gap. */
  private readonly behind = new Set<string>();
  private readonly partsWithGaps = new Set<'snapshot' | 'journal'>();
  private abandonedBytes = 0;
  /** The structure whose records came last, and may have gone on in a gap. */
  private current: string | undefined;

  constructor(private readonly apply: (chunk: Uint8Array) => void) {}

  keep(chunk: Uint8Array): void {
    let start = 0;
    for (const record of this.recordsOf(chunk)) {
      const bytes = chunk.subarray(start, record.body.end);
      start = record.body.end;
      this.current = isForStructure(record) ? record.name : undefined;
      try {
        this.apply(bytes);
        this.noteApplied(record);
      } catch {
        if (this.current !== undefined) this.noteRefused(record);
      }
    }
  }

  abandon(chunk: Uint8Array): void {
    this.abandonedBytes += chunk.length;
    for (const record of this.recordsOf(chunk)) if (isForStructure(record)) this.behind.add(record.name);
  }

  gap(part: 'snapshot' | 'journal', description: string): void {
    this.findings.push(`damaged: ${description}`);
    this.partsWithGaps.add(part);
    if (part === 'snapshot' && this.current !== undefined && this.present.has(this.current)) {
      this.incomplete.add(this.current);
    }
  }

  mended(description: string): void {
    this.findings.push(`mended: ${description}`);
  }

  report(): string[] {
    const losses: string[] = [];
    if (this.partsWithGaps.has('snapshot')) {
      losses.push('lost: whatever the damaged part of the snapshot held, which may be whole structures');
    }
    if (this.lost.size > 0) losses.push(`lost structures: ${listed(this.lost)}`);
    if (this.incomplete.size > 0) losses.push(`kept, but perhaps incomplete: ${listed(this.incomplete)}`);
    if (this.partsWithGaps.has('journal')) {
      const readable = counted(this.abandonedBytes, 'readable byte');
      losses.push(`lost: every commit from the first damage to the journal on (${readable} follow it)`);
    }
    if (this.behind.size > 0) losses.push(`lost commits include some to: ${listed(this.behind)}`);
    return [...this.findings, ...(losses.length > 0 ? losses : ['lost: nothing'])];
  }

  private noteApplied({ type, name, body }: StoredRecord): void {
    if (type === recordTypes.create || type === recordTypes.copy) {
      this.present.add(name);
      this.lost.delete(name);
    }
    if (type === recordTypes.drop) this.present.delete(name);
    if (type === recordTypes.drop || type === recordTypes.clear) this.incomplete.delete(name);
    if (type === recordTypes.copy) {
      const fields = new ByteReader(body);
      fields.varint();
      fields.varint();
      if (this.incomplete.has(textOf(fields.rest()))) this.incomplete.add(name);
      else this.incomplete.delete(name);
    }
  }

  private noteRefused({ type, name }: StoredRecord): void {
    if (this.present.has(name)) this.incomplete.add(name);
    else if (type === recordTypes.drop) this.lost.delete(name);
    else this.lost.add(name);
  }

  /** Stops early in a chunk that passes its checksum and still makes no sense. */
  private *recordsOf(chunk: Uint8Array): Iterable<StoredRecord> {
    try {
      yield* recordsIn(chunk);
    } catch {
      this.gap('snapshot', 'a chunk does not hold records');
    }
  }
}

function isForStructure({ type }: StoredRecord): boolean {
  return type !== recordTypes.reply && type !== recordTypes.counters;
}

function listed(names: ReadonlySet<string>): string {
  const shown = [...names].sort().slice(0, mostNamesShown).join(', ');
  return names.size > mostNamesShown ? `${shown}, and ${names.size - mostNamesShown} more` : shown;
}
