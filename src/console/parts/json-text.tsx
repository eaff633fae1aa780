import type { VNode } from 'preact';

/** A string with the colon that may follow it, a mark, or a bare word. The text may be cut short anywhere. */
const token = /("(?:[^"\\]|\\.?)*"?)(:?)|([[\]{},])|[^"[\]{},]+/g;

/** Compact JSON in colours. It is spaced out by the style sheet, and names are shown without their quotes. */
export function JsonText({ text }: { text: string }): VNode {
  const parts = [...text.matchAll(token)].map(([whole, string, colon, mark]) => {
    if (colon) {
      return (
        <span class="member">
          <span hidden>"</span>
          {string.slice(1, -1)}
          <span hidden>"</span>:
        </span>
      );
    }
    if (mark) return <span class={mark === ',' ? 'mark comma' : 'mark'}>{mark}</span>;
    return <span class={string ? 'string' : /^[-\d]/.test(whole) ? 'number' : 'boolean'}>{whole}</span>;
  });
  return <>{parts}</>;
}
