/** Characters that a terminal acts on instead of showing, and those that reorder or break the line. */
const unsafe = /[\p{Cc}\p{Bidi_Control}\p{Surrogate}\u2028\u2029]/gu;

/** Writes each such character as a JSON escape, so compact JSON keeps its meaning. */
export function escapeControls(text: string): string {
  return text.replace(unsafe, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}
