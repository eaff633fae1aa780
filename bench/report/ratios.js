// How figures are compared and spelled. A ratio is above 1 when Manymap is ahead.
import { geometricMean } from '../support/measure.js';

export const figure = (value) =>
  Number(value.toPrecision(3)).toLocaleString('en-US', { maximumFractionDigits: 4 });
export const ratioText = (ratio) => `${ratio.toFixed(2)}x`;
export const moreIsBetter = ({ ours, theirs }) => ours / theirs;
export const lessIsBetter = ({ ours, theirs }) => theirs / ours;

/** What the part `bulk` compares for each shape. */
export const bulkMeasures = {
  bytes: { title: 'memory', unit: 'B' },
  loadSeconds: { title: 'bulk load', unit: 's' },
  restartSeconds: { title: 'restart', unit: 's' },
};

export const sizesIn = (rows) => [...new Set(rows.map(({ items }) => items))];
export const rowsAt = (rows, size) => rows.filter(({ items }) => items === size);
export const largestOf = (rows) => rowsAt(rows, Math.max(...sizesIn(rows)));

/** The geometric mean and the worst of one measure's ratios over the shapes. */
export function summarise(rows, measure) {
  const ratios = rows.map((row) => lessIsBetter(row[measure]));
  return { mean: geometricMean(ratios), worst: Math.min(...ratios) };
}
