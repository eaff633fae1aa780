// Draws the README's chart: for each shape of data, Manymap beside Valkey in memory, load time and restart time.
import { shapes } from '../support/shapes.js';
import { bulkMeasures, figure, largestOf, lessIsBetter, ratioText } from './ratios.js';

const [labelWidth, panelWidth, rowHeight, top] = [250, 210, 38, 78];
const [barHeight, longestBar] = [11, 105];
const colours = { ours: '#1f6feb', theirs: '#a8b1bb', text: '#1f2328', faint: '#59636e', loss: '#c9372c' };

const text = (x, y, words, more = '') => `<text x="${x}" y="${y}" ${more}>${words}</text>`.replace(' >', '>');
const bar = (x, y, length, side) =>
  `<rect x="${x}" y="${y}" width="${length.toFixed(1)}" height="${barHeight}" rx="2" fill="${colours[side]}"/>`;

/** The bars of one panel share a scale that starts at zero. */
function panel(rows, left, measure, { title, unit }) {
  const most = Math.max(...rows.flatMap((row) => Object.values(row[measure])));
  const pair = (row, at) => {
    const ratio = lessIsBetter(row[measure]);
    const y = top + at * rowHeight;
    const bars = ['ours', 'theirs'].flatMap((side, place) => {
      const [value, barY] = [row[measure][side], y + place * (barHeight + 2)];
      const length = Math.max(1, (value / most) * longestBar);
      const style = `font-size="11" fill="${colours.faint}"`;
      return [
        bar(left + 48, barY, length, side),
        text(Math.round(left + 52 + length), barY + 9.5, figure(value), style),
      ];
    });
    const style = `text-anchor="end" font-weight="600" fill="${ratio < 1 ? colours.loss : colours.ours}"`;
    return [text(left + 40, y + 16, ratioText(ratio), style), ...bars];
  };
  const heading = `${title}, ${unit === 'B' ? 'bytes an item' : 'seconds'}`;
  return [text(left, top - 14, heading, 'font-weight="600"'), ...rows.flatMap(pair)];
}

export function chart(results) {
  const rows = largestOf(results);
  const measures = Object.entries(bulkMeasures);
  const [width, height] = [labelWidth + measures.length * panelWidth, top + rows.length * rowHeight + 2];
  const title = `${figure(rows[0].items)} items of each shape. Shorter is better.`;
  const legend = (x, side, words) => [bar(x, 18, 18, side), text(x + 24, 28, words)];
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" width="${width}" height="${height}" role="img" font-family="system-ui, sans-serif" font-size="13" fill="${colours.text}">`,
    `<title>Manymap beside Valkey, with ${title}</title>`,
    `<rect width="${width}" height="${height}" rx="6" fill="#fff"/>`,
    text(12, 28, title, 'font-size="15" font-weight="600"'),
    ...legend(width - 200, 'ours', 'Manymap'),
    ...legend(width - 95, 'theirs', 'Valkey'),
    ...rows.map(({ shape }, at) => text(12, top + at * rowHeight + 16, shapes[shape].title)),
    ...measures.flatMap(([measure, about], at) => panel(rows, labelWidth + at * panelWidth, measure, about)),
    '</svg>\n',
  ].join('\n');
}
