import { invalid, quote } from '../../protocol/errors.js';

/** What a tag says of a structure. A bare revision has no incarnation, and is taken to mean the present one. */
export interface EntityTag {
  /** Undefined for a tag that we cannot have made. */
  readonly revision: number | undefined;
  readonly incarnation: string | undefined;
}

const listMember = /[\s,]*(?:(?:W\/)?"([!#-~\x80-\xff]*)"|(\d{1,16}))\s*(?:,[\s,]*|$)/y;
/** A proxy that compresses a reply makes its tag weak, or adds the name of the coding. */
const ownTag = /^(\d{1,16})(?:-(.+?))??(?:--?(?:gzip|br|zstd|deflate))?$/;

/** The incarnation keeps a tag from matching once its revision has come to mean other contents, as after a restore. */
export function etagOf(revision: number, incarnation: string): string {
  return `"${revision}-${incarnation}"`;
}

/** Reads the list of tags in `If-Match` or `If-None-Match`. */
export function parseTags(header: string, text: string): EntityTag[] {
  const tags: EntityTag[] = [];
  listMember.lastIndex = 0;
  do {
    const member = listMember.exec(text);
    if (member === null) {
      throw invalid(`${header} must be *, or ETags or revisions such as "7"; got ${quote(text)}`);
    }
    const own = ownTag.exec(member[1] ?? member[2]);
    const revision = Number(own?.[1]);
    tags.push({ revision: Number.isSafeInteger(revision) ? revision : undefined, incarnation: own?.[2] });
  } while (listMember.lastIndex < text.length);
  return tags;
}

/** The revisions that the tags stand for in this incarnation, highest first. */
export function revisionsOf(tags: readonly EntityTag[], present: string): number[] {
  return tags
    .flatMap(({ revision, incarnation = present }) => (incarnation === present ? (revision ?? []) : []))
    .sort((left, right) => right - left);
}
