import type { IncomingHttpHeaders } from 'node:http';
import { reachOf } from '../../commands/reach.js';
import type { Respond, Session } from '../../engine/backend.js';
import { textOf } from '../../protocol/bytes.js';
import { invalid, ManymapError } from '../../protocol/errors.js';
import { performance } from '../../protocol/real-time.js';
import type { Reply } from '../../protocol/reply.js';
import { ask, unlessAbsent } from '../files/ask.js';
import { type EntityTag, parseTags, revisionsOf } from './etags.js';

/** What `If-Match` and `If-None-Match` ask. They are met by giving the command an `ifRevision`, which keeps it atomic. */
export interface Preconditions {
  readonly ifMatch?: readonly EntityTag[];
  readonly ifNoneMatch?: '*' | readonly EntityTag[];
  /** Set when the URL names a part of a structure. Otherwise `*` asks whether the structure exists. */
  readonly part?: StructurePart;
}

export interface StructurePart {
  /** A read of the part, and the JSON that it answers while the part does not exist. */
  readonly read: object;
  readonly nothing: string;
  /** Fields that make the command itself fail with `conflict` if the part exists, which spares that read. */
  readonly ifAbsent?: object;
}

type CommandObject = Readonly<Record<string, unknown>>;

/** No structure gets this far, so the engine refuses the command, after the checks that come before a revision's. */
const unreachableRevision = Number.MAX_SAFE_INTEGER;
const longestContentionMs = 5000;

export const preconditionFailed = new ManymapError(
  'revision_mismatch',
  'If-Match names no present ETag, or If-None-Match names what exists; read it again',
);
const tooBusy = new ManymapError(
  'overloaded',
  'the structure changes too fast for If-None-Match to be checked; try again, or take its lock',
);

/** `If-Match: *` asks only that the structure exists, and a read gets its answer whatever `If-None-Match` says. */
export function preconditionsOf(headers: IncomingHttpHeaders, isWrite: boolean): Preconditions | undefined {
  const { 'if-match': match = '*', 'if-none-match': noneMatch } = headers;
  const ifMatch = match === '*' ? undefined : parseTags('If-Match', match);
  if (noneMatch === undefined || !isWrite) return ifMatch && { ifMatch };
  return { ifMatch, ifNoneMatch: noneMatch === '*' ? '*' : parseTags('If-None-Match', noneMatch) };
}

/** Runs commands under the preconditions of one request. */
export class Conditional {
  constructor(
    private readonly session: Pick<Session, 'execute'>,
    private readonly incarnation: string,
    private readonly preconditions: Preconditions,
  ) {}

  /** Runs the command through `run`, and again if a write to another part came between the check and it. */
  execute(
    command: CommandObject,
    run: (command: CommandObject, respond: Respond) => void,
    respond: Respond,
  ): void {
    const { ifMatch, ifNoneMatch, part } = this.preconditions;
    const finish: Respond = (reply) => respond(isMismatch(reply) ? { error: preconditionFailed } : reply);
    if (ifNoneMatch === '*' && ifMatch === undefined && part?.ifAbsent !== undefined) {
      run({ ...command, ...part.ifAbsent }, (reply) => {
        // A reused idempotency key is a `conflict` too, and only that one comes again.
        if (reply.error?.code === 'conflict') run({ ...command, ifRevision: unreachableRevision }, finish);
        else finish(reply);
      });
      return;
    }
    const deadlineMs = performance.now() + longestContentionMs;
    const name = reachOf(command).target ?? command.name;
    const attempt = (): void => {
      this.guardFor(name, command.ifRevision).then(
        ({ ifRevision, isProvisional }) =>
          run(ifRevision === undefined ? command : { ...command, ifRevision }, (reply) => {
            // A repeat under an idempotency key differs from its first attempt by that revision alone.
            if (ifRevision === unreachableRevision && reply.error?.code === 'conflict')
              respond({ error: preconditionFailed });
            else if (!isProvisional || !isMismatch(reply)) finish(reply);
            else if (performance.now() < deadlineMs) attempt();
            else respond({ error: tooBusy });
          }),
        (error) => respond({ error }),
      );
    };
    attempt();
  }

  /**
   * The `ifRevision` under which a command meets the preconditions; `given` is the one that it has already.
   * A provisional one is only the revision at which they were seen to hold.
   */
  async guardFor(name: unknown, given: unknown): Promise<{ ifRevision?: number; isProvisional?: true }> {
    const { ifNoneMatch, part } = this.preconditions;
    const allowed = this.allowedRevisions(given);
    const refused = { ifRevision: unreachableRevision };
    if (ifNoneMatch === undefined && allowed?.length === 1) return { ifRevision: allowed[0] };
    if (ifNoneMatch === '*' && part === undefined)
      return (allowed?.includes(0) ?? true) ? { ifRevision: 0 } : refused;

    const { revision, exists } = await this.look(name, ifNoneMatch === '*' ? part : undefined);
    const excluded = ifNoneMatch === '*' ? [] : revisionsOf(ifNoneMatch ?? [], this.incarnation);
    if (ifNoneMatch === '*' ? exists : excluded.includes(revision)) return refused;
    if (allowed?.includes(revision)) return { ifRevision: revision };
    if (allowed !== undefined) return { ifRevision: this.failingRevision(revision) };
    // Revisions never go back, so those that have passed need no guard.
    if (ifNoneMatch !== '*' && excluded.every((each) => each < revision)) return {};
    return { ifRevision: revision, isProvisional: true };
  }

  /**
   * A revision that cannot match. A listed one that has passed is best: under an idempotency key the command
   * is then the same as its first attempt, even if a restart has since made its tag stale, and gets the first reply.
   */
  private failingRevision(present: number): number {
    const passed = (this.preconditions.ifMatch ?? [])
      .map(({ revision = 0 }) => revision)
      .filter((revision) => revision > 0 && (revision < present || present === 0));
    return passed.length === 0 ? unreachableRevision : passed.reduce((most, each) => Math.max(most, each));
  }

  private allowedRevisions(given: unknown): number[] | undefined {
    const { ifMatch } = this.preconditions;
    const listed = ifMatch && revisionsOf(ifMatch, this.incarnation);
    if (given === undefined) return listed;
    if (ifMatch !== undefined && !ifMatch.some(({ revision }) => revision === given)) {
      throw invalid('ifRevision and the If-Match header differ; send only one');
    }
    return listed?.filter((revision) => revision === given) ?? [given as number];
  }

  private async look(
    name: unknown,
    part: StructurePart | undefined,
  ): Promise<{ revision: number; exists: boolean }> {
    const read = part?.read ?? { op: 'describe', name };
    const reply = typeof name === 'string' ? await ask(this.session, read).catch(unlessAbsent) : undefined;
    return {
      revision: reply?.revision ?? 0,
      exists: reply !== undefined && textOf(reply.result) !== part?.nothing,
    };
  }
}

function isMismatch({ error }: Reply): boolean {
  return error?.code === 'revision_mismatch';
}
