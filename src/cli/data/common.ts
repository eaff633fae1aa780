import { Option } from 'commander';
import { escapeControls } from '../terminal-text.js';

export function dataDirOption(summary: string): Option {
  return new Option('--data-dir <folder>', summary).env('MANYMAP_DATA_DIR').default('./data');
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
}

export function printLines(lines: readonly string[]): void {
  console.log(lines.map(escapeControls).join('\n'));
}
