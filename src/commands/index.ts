import { type Families, type Family, families } from '../kinds/registry.js';
import type { Declaration, Traits } from '../protocol/commands/declaration.js';
import { isJsonObject, type JsonObject } from '../protocol/json.js';
import { commonCommands, generalCommands, socketCommands } from './general.js';

type Sections = { [In in Family]: Families[In]['commands'] } & {
  general: typeof generalCommands;
  common: typeof commonCommands;
  socket: typeof socketCommands;
};

/** Every declaration, by section. One op may stand in several sections; the structure's kind picks among them. */
export const sections = {
  general: generalCommands,
  common: commonCommands,
  ...Object.fromEntries(Object.entries(families).map(([name, { commands }]) => [name, commands])),
  socket: socketCommands,
} as Sections;

export type Section = keyof Sections;

/** The ops of the general commands that have a scope, so that a table of their handlers can be checked. */
export type OpWithScope<Scope extends Traits['scope'], General = Sections['general']> = {
  [Op in keyof General]: General[Op] extends { readonly scope: Scope } ? Op : never;
}[keyof General];

const titles = { general: 'Structures, locks and the server', common: 'Any kind', socket: 'WebSocket only' };

/** A heading for the commands of a section. */
export function titleOf(section: Section): string {
  return section in titles ? titles[section as keyof typeof titles] : families[section as Family].title;
}

export interface DeclaredCommand {
  readonly op: string;
  readonly section: Section;
  readonly declaration: Declaration;
}

export const allCommands: readonly DeclaredCommand[] = Object.entries(sections).flatMap(
  ([section, declarations]) =>
    Object.entries<Declaration>(declarations).map(([op, declaration]) => ({
      op,
      section: section as Section,
      declaration,
    })),
);

const byOp = new Map<unknown, DeclaredCommand[]>();
for (const command of allCommands) byOp.set(command.op, [...(byOp.get(command.op) ?? []), command]);

/** The declarations of an op; none if it is unknown. */
export function commandsOf(op: unknown): readonly DeclaredCommand[] {
  return byOp.get(op) ?? [];
}

/** How an unchecked command runs; undefined if it has no known op. */
export function traitsOf(command: unknown): Traits | undefined {
  return isJsonObject(command) ? byOp.get(command.op)?.[0].declaration : undefined;
}

/** How long an unchecked command may wait while later ones pass it. */
export function waitMsOf(command: unknown): number {
  const waitMs = traitsOf(command)?.waits && (command as JsonObject).waitMs;
  return typeof waitMs === 'number' ? Math.max(waitMs, 0) : 0;
}
