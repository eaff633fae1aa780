import { multimapCommands } from '../kinds/multimap/commands.js';
import { rangeSetCommands } from '../kinds/range-set/commands.js';
import { tableCommands } from '../kinds/table/commands.js';
import type { Declaration } from '../protocol/commands/declaration.js';
import { commonCommands, generalCommands, socketCommands } from './general.js';

/** Every declaration, by section. One op may stand in several sections; the structure's kind picks among them. */
export const sections = {
  general: generalCommands,
  common: commonCommands,
  multimap: multimapCommands,
  table: tableCommands,
  rangeSet: rangeSetCommands,
  socket: socketCommands,
} satisfies Record<string, Record<string, Declaration>>;

export type Section = keyof typeof sections;

export interface Command {
  readonly op: string;
  readonly section: Section;
  readonly declaration: Declaration;
}

export const allCommands: readonly Command[] = Object.entries(sections).flatMap(([section, declarations]) =>
  Object.entries(declarations).map(([op, declaration]) => ({ op, section: section as Section, declaration })),
);

const byOp = new Map<unknown, Command[]>();
for (const command of allCommands) byOp.set(command.op, [...(byOp.get(command.op) ?? []), command]);

/** The declarations of an op; none if it is unknown. They all have the same role. */
export function commandsOf(op: unknown): readonly Command[] {
  return byOp.get(op) ?? [];
}
