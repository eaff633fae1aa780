import { allCommands, traitsOf } from '../../commands/index.js';

/** What a waiting frame costs beyond its bytes. */
const frameOverheadBytes = 256;
const mostDeferred = 1000;
const noCommands: readonly unknown[] = [];

/** A frame that has none of these holds nothing that overtakes, and stays unparsed until its turn. */
const overtakingOps = allCommands
  .filter(({ declaration }) => declaration.overtakes)
  .map(({ op }) => Buffer.from(JSON.stringify(op)));

interface WaitingFrame {
  /** Null stands for a binary frame. */
  readonly data: Buffer | null;
  readonly sizeBytes: number;
  commands?: readonly unknown[];
  next?: WaitingFrame;
}

/** The commands that a socket has received and not yet run, in order. Those that overtake can be taken out early. */
export class Inbox {
  /** What the frames that have not had their turn hold. */
  sizeBytes = 0;
  private first: WaitingFrame | undefined;
  private last: WaitingFrame | undefined;
  private commands = noCommands;
  private place = 0;
  /** The first frame, and whether the commands in hand, have yet to be searched for those that overtake. */
  private unsearched: WaitingFrame | undefined;
  private isSearched = true;
  /** Commands that may overtake, and have not yet. */
  private readonly deferred = new Set<unknown>();
  private readonly overtaken = new Set<unknown>();

  /** `parse` throws for a frame that holds no commands. */
  constructor(private readonly parse: (frame: Buffer | null) => readonly unknown[]) {}

  get isEmpty(): boolean {
    return this.place === this.commands.length && this.first === undefined;
  }

  /** Whether the command last taken was the first of its frame. */
  get tookFirst(): boolean {
    return this.place === 1;
  }

  /** `readBytes` is what was read to get the frame, all of which it may keep in memory. */
  add(data: Buffer | null, readBytes: number): void {
    const frame = { data, sizeBytes: Math.max(data?.length ?? 0, readBytes) + frameOverheadBytes };
    if (this.last === undefined) this.first = frame;
    else this.last.next = frame;
    this.last = frame;
    this.unsearched ??= frame;
    this.sizeBytes += frame.sizeBytes;
  }

  /** The next command; undefined if its frame was empty, or it has overtaken. It throws as `parse` does. */
  take(): unknown {
    if (this.place === this.commands.length) this.openFrame();
    if (this.place === this.commands.length) return undefined;
    const command = this.commands[this.place++];
    if (this.deferred.size > 0) this.deferred.delete(command);
    return this.overtaken.size > 0 && this.overtaken.delete(command) ? undefined : command;
  }

  /** Offers `run` the commands that may overtake. It answers whether it ran one; if not, that is offered again later. */
  overtake(run: (command: unknown) => boolean): void {
    const offer = (command: unknown): void => {
      if (!traitsOf(command)?.overtakes) return;
      if (run(command)) {
        this.deferred.delete(command);
        this.overtaken.add(command);
      } else if (this.deferred.size < mostDeferred) this.deferred.add(command);
    };
    for (const command of this.deferred) offer(command);
    if (!this.isSearched) for (const command of this.commands.slice(this.place)) offer(command);
    this.isSearched = true;
    while (this.unsearched !== undefined) {
      const frame = this.unsearched;
      this.unsearched = frame.next;
      frame.commands = this.parseAhead(frame);
      for (const command of frame.commands ?? noCommands) offer(command);
    }
  }

  /** Lets go of all that it holds. */
  clear(): void {
    this.first = this.last = this.unsearched = undefined;
    this.commands = noCommands;
    this.place = this.sizeBytes = 0;
    if (this.deferred.size > 0) this.deferred.clear();
    if (this.overtaken.size > 0) this.overtaken.clear();
  }

  private openFrame(): void {
    const frame = this.first;
    if (frame === undefined) return;
    this.first = frame.next;
    if (frame === this.last) this.last = undefined;
    this.isSearched = frame !== this.unsearched;
    if (!this.isSearched) this.unsearched = frame.next;
    this.sizeBytes -= frame.sizeBytes;
    this.commands = noCommands;
    this.place = 0;
    this.commands = frame.commands ?? this.parse(frame.data);
  }

  private parseAhead({ data }: WaitingFrame): readonly unknown[] | undefined {
    if (!overtakingOps.some((op) => data?.includes(op))) return undefined;
    try {
      const commands = this.parse(data);
      return commands.some((command) => traitsOf(command)?.overtakes) ? commands : undefined;
    } catch {
      // The frame gets its error in its turn.
      return undefined;
    }
  }
}
