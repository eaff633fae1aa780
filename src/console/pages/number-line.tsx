import type { VNode } from 'preact';
import type { Json, Range } from '../../client/index.js';
import type { DomainName } from '../../protocol/options.js';
import { rangeText, shortened, textOf } from '../text.js';

const width = 1000;
const margin = 80;
const axisY = 44;
const characterWidth = 7.5;

const bandHeight = 26;

interface NumberLineProps {
  ranges: readonly Range<Json>[];
  /** A label for each range, drawn in a band above it. */
  labels?: readonly string[];
  domain: DomainName;
}

/** Draws ranges in order. A filled dot is an end that belongs to its range, and a hollow one is not. */
export function NumberLine({ ranges, labels, domain }: NumberLineProps): VNode {
  const points = ranges
    .flatMap(({ gt, gte, lt, lte }) => [gt ?? gte, lt ?? lte])
    .filter((point) => point !== undefined);
  const toScale = domain !== 'string' && domain !== 'ip';
  const xOf = scaleOf(points, toScale);
  const end = (point: Json | undefined, closed: boolean): VNode | false =>
    point !== undefined && <circle class={closed ? 'closed' : 'open'} cx={xOf(point)} cy={axisY} r="5.5" />;
  const top = labels === undefined ? 0 : -bandHeight;
  return (
    <figure class="number-line">
      <svg viewBox={`0 ${top} ${width} ${100 - top}`} role="img" aria-label="The ranges on a line">
        <line class="axis" x1="0" x2={width} y1={axisY} y2={axisY} />
        {ranges.map((range, at) => {
          const lower = range.gt ?? range.gte;
          const upper = range.lt ?? range.lte;
          const from = lower === undefined ? 0 : xOf(lower);
          const to = upper === undefined ? width : xOf(upper);
          return (
            <g key={rangeText(range)} class="range">
              <title>{shortened(rangeText(range) + (labels ? `: ${labels[at]}` : ''))}</title>
              {labels && <Band from={from} to={to} label={labels[at]} />}
              <line x1={from} x2={to} y1={axisY} y2={axisY} />
              {end(lower, range.gte !== undefined)}
              {end(upper, range.lte !== undefined)}
            </g>
          );
        })}
        {labelsOf(points, xOf, domain).map(({ text, x, y }) => (
          <text key={`${x} ${y}`} x={x} y={y}>
            {text}
          </text>
        ))}
      </svg>
      {!toScale && <figcaption>Ends are evenly spaced, not to scale.</figcaption>}
    </figure>
  );
}

/** As much of a label as fits over its range. */
function Band({ from, to, label }: { from: number; to: number; label: string }): VNode {
  const room = Math.floor((to - from - 6) / characterWidth);
  return (
    <g class="band">
      <rect
        x={from - (to - from < 4 ? 1 : -1)}
        y={4 - bandHeight}
        width={Math.max(to - from - 2, 2)}
        height={bandHeight}
        rx="4"
      />
      {room >= Math.min(label.length, 2) && (
        <text x={(from + to) / 2} y={-4}>
          {label.length > room ? shortened(label, room - 1) : label}
        </text>
      )}
    </g>
  );
}

/** `points` are in order. */
function scaleOf(points: readonly Json[], toScale: boolean): (point: Json) => number {
  const distinct = [...new Set(points)];
  const [origin] = distinct;
  const offsetOf = (point: Json): number => {
    if (!toScale) return distinct.indexOf(point);
    if (typeof point === 'string') return Date.parse(point) - Date.parse(origin as string);
    if (typeof point === 'bigint' && typeof origin === 'bigint') return Number(point - origin) / 2;
    // Halved, so that the distance between any two doubles is finite.
    return Number(point) / 2 - Number(origin) / 2;
  };
  const span = distinct.length < 2 ? 0 : offsetOf(distinct[distinct.length - 1]);
  return (point) => (span === 0 ? width / 2 : margin + (width - 2 * margin) * (offsetOf(point) / span));
}

/** Labels go below the line, or above it when there is no room below, or are left out. */
function labelsOf(
  points: readonly Json[],
  xOf: (point: Json) => number,
  domain: DomainName,
): { text: string; x: number; y: number }[] {
  const tiers = [axisY + 28, axisY - 20].map((y) => ({ y, freeFrom: Number.NEGATIVE_INFINITY }));
  return [...new Set(points)].flatMap((point) => {
    const text =
      domain === 'instant'
        ? textOf(point)
            .replace('T', ' ')
            .replace(/(?::00)?\.000Z$|Z$/, '')
        : shortened(textOf(point), 21);
    const x = xOf(point);
    const reach = (text.length * characterWidth) / 2 + 4;
    const tier = tiers.find(({ freeFrom }) => x - reach >= freeFrom);
    if (tier === undefined) return [];
    tier.freeFrom = x + reach;
    return [{ text, x, y: tier.y }];
  });
}
