export const namePattern = /^[A-Za-z0-9_][A-Za-z0-9_.:-]{0,127}$/;

/** The part of a structure's name before the first colon. A group lives on one node. */
export function groupOf(name: string): string {
  const colon = name.indexOf(':');
  return colon < 0 ? name : name.slice(0, colon);
}
