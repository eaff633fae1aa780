export const namePattern = /^[A-Za-z0-9_][A-Za-z0-9_.:-]{0,127}$/;

/** The part of a structure's name before the first colon. A group lives on one node. */
export function groupOf(name: string): string {
  const colon = name.indexOf(':');
  return colon < 0 ? name : name.slice(0, colon);
}

const crcTable = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  return crc;
});

/**
 * The CRC-32 of the group, modulo the number of shards. It is part of the stored format, since a group's data is
 * found only in this shard. Clients work it out too, and browsers have no CRC of their own.
 */
export function shardOf(name: string, shards: number): number {
  const group = groupOf(name);
  let crc = -1;
  for (let at = 0; at < group.length; at++) crc = (crc >>> 8) ^ crcTable[(crc ^ group.charCodeAt(at)) & 0xff];
  return (~crc >>> 0) % shards;
}
