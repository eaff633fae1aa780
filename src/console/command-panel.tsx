import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { type Command, ManymapError } from '../client/index.js';
import { messageOf } from '../protocol/errors.js';
import { parseJson, stringifyJson } from '../protocol/json.js';
import { useSession } from './session.js';
import { shortened } from './text.js';

interface LogEntry {
  readonly number: number;
  readonly command: string;
  readonly answer: string;
  readonly failed: boolean;
}

const keptEntries = 50;
const longestAnswer = 10_000;

export function CommandPanel({ selected }: { selected: string | undefined }): VNode {
  const { db, refresh } = useSession();
  const [entries, setEntries] = useState<readonly LogEntry[]>([]);
  const log = useRef<HTMLDivElement | null>(null);
  /** How many commands back the arrow keys have gone. */
  const recalled = useRef(0);
  useLayoutEffect(() => void log.current?.scrollTo(0, log.current.scrollHeight), [entries]);

  async function outcomeOf(command: string): Promise<Pick<LogEntry, 'answer' | 'failed'>> {
    try {
      const reply = await db.command(parseJson(command) as Command);
      return { answer: shortened(stringifyJson(reply), longestAnswer), failed: false };
    } catch (error) {
      return {
        answer: `${error instanceof ManymapError ? `${error.code}: ` : ''}${messageOf(error)}`,
        failed: true,
      };
    }
  }

  async function run(input: HTMLInputElement): Promise<void> {
    const command = input.value;
    input.value = '';
    recalled.current = 0;
    const outcome = await outcomeOf(command);
    setEntries((before) => {
      const number = (before.at(-1)?.number ?? 0) + 1;
      return [...before, { number, command, ...outcome }].slice(-keptEntries);
    });
    refresh();
  }

  function press(event: KeyboardEvent): void {
    const input = event.currentTarget as HTMLInputElement;
    if (event.key === 'Enter' && !event.isComposing && input.value.trim() !== '') run(input);
    if (event.key !== 'ArrowUp' && event.key !== 'ArrowDown') return;
    event.preventDefault();
    const back = recalled.current + (event.key === 'ArrowUp' ? 1 : -1);
    if (back < 0 || back > entries.length) return;
    recalled.current = back;
    input.value = entries[entries.length - back]?.command ?? '';
  }

  const example = selected === undefined ? { op: 'list' } : { op: 'describe', name: selected };
  return (
    <section class="commands" aria-label="Commands">
      <div role="log" ref={log}>
        {entries.map(({ number, command, answer, failed }) => (
          <p key={number}>
            <span class="asked">{shortened(command, 1000)}</span>
            <span class={failed ? 'answer failed' : 'answer'}>{answer}</span>
          </p>
        ))}
      </div>
      <input
        aria-label="Command"
        placeholder={`Run a command, such as ${JSON.stringify(example)}`}
        spellcheck={false}
        autocomplete="off"
        data-shortcut="c"
        onKeyDown={press}
      />
    </section>
  );
}
