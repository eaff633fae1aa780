// Loads and asks Valkey through its own command-line client.
import assert from 'node:assert/strict';
import { appendFileSync, closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { newFolder, output } from './processes.js';

/** A command in Valkey's protocol. Its words must be ASCII. */
export function encodeCommand(words) {
  let text = `*${words.length}\r\n`;
  for (const word of words) {
    const spelled = `${word}`;
    text += `$${spelled.length}\r\n${spelled}\r\n`;
  }
  return text;
}

/** The commands that add a batch of a shape's items. Neighbours of one key share a command, which is the quickest way. */
export function* commandsOf(shape, batch) {
  for (let at = 0; at < batch.length; ) {
    const [key] = batch[at];
    const words = [shape.command, key];
    while (batch[at]?.[0] === key) words.push(...shape.words(batch[at++]));
    yield words;
  }
}

/** Commands that are encoded beforehand, so that making them is not timed. */
export class CommandFile {
  path = join(newFolder(), 'commands');

  add(commands) {
    let text = '';
    for (const words of commands) {
      text += encodeCommand(words);
      if (text.length < 1 << 16) continue;
      appendFileSync(this.path, text, 'latin1');
      text = '';
    }
    appendFileSync(this.path, text, 'latin1');
    return this;
  }

  /** Gives the seconds that it took. */
  async pipeTo({ port }) {
    const file = openSync(this.path);
    const startedMs = performance.now();
    assert.match(await output('valkey-cli', ['-p', port, '--pipe'], file), /errors: 0,/);
    closeSync(file);
    return (performance.now() - startedMs) / 1000;
  }
}

export async function valkeySays({ port }, ...words) {
  return (await output('valkey-cli', ['-p', port, '-e', ...words])).trim();
}
