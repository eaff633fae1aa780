/**
 * A spreadsheet runs a cell that starts with one of `= + - @`, so exports put an apostrophe before it and
 * imports take that off. Text that already has such apostrophes gets one more, which makes the two inverses.
 */
const formula = /^'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])/;
const negativeNumber = /^-\d+(?:\.\d+)?(?:e[+-]?\d+)?$/i;

export function guardFormula(text: string): string {
  return formula.test(text) && !negativeNumber.test(text) ? `'${text}` : text;
}

export function unguardFormula(text: string): string {
  return text.startsWith("'") && formula.test(text) ? text.slice(1) : text;
}
