// Turns results into Markdown tables, with one figure to a cell.
import { shapes } from '../support/shapes.js';
import {
  bulkMeasures,
  figure,
  largestOf,
  lessIsBetter,
  moreIsBetter,
  ratioText,
  rowsAt,
  sizesIn,
  summarise,
} from './ratios.js';

function table(heads, rows) {
  const widths = heads.map((head, at) => Math.max(3, head.length, ...rows.map((row) => row[at].length)));
  const line = (cells) => `| ${cells.map((cell, at) => cell.padEnd(widths[at])).join(' | ')} |`;
  return [heads, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('\n');
}

const amount = (value, unit) => `${figure(value)} ${unit}`;
const megabytes = (bytes) => amount(bytes / 1e6, 'MB');
const both = ({ ours, theirs }, unit) => [amount(ours, unit), amount(theirs, unit)];
const rates = (work, pair) => [work, ...both(pair, '/s'), ratioText(moreIsBetter(pair))];
const costs = (work, pair, unit) => [work, ...both(pair, unit), ratioText(lessIsBetter(pair))];

/** One table for each measure, with the sizes side by side. */
function bulkTable(rows, measure, { title, unit }) {
  const groups = sizesIn(rows).map((size) => rowsAt(rows, size));
  const heads = groups.flatMap(([{ items }]) => [
    `Manymap, ${figure(items / 1e6)} million`,
    'Valkey',
    'ratio',
  ]);
  const ofShape = ({ shape }, at) => [
    shapes[shape].title,
    ...groups.flatMap((group) => costs('', group[at][measure], unit).slice(1)),
  ];
  const summary = (label, which) => [
    label,
    ...groups.flatMap((group) => ['', '', ratioText(summarise(group, measure)[which])]),
  ];
  return table(
    [title, ...heads],
    [...groups[0].map(ofShape), summary('geometric mean', 'mean'), summary('worst', 'worst')],
  );
}

const bulkTables = (rows, measures) =>
  Object.entries(measures)
    .map(([measure, about]) => bulkTable(rows, measure, about))
    .join('\n\n');

function pauses({ items, byShape, others }) {
  const runs = Object.entries(byShape);
  const wait = ({ longestMs }) => amount(longestMs, 'ms');
  const heads = runs.flatMap(([shape]) => [`${shapes[shape].kind}: takes`, 'longest wait']);
  const cells = (result) => [amount(result.elapsedMs, 'ms'), wait(result)];
  const ofWork = (work) => [work, ...runs.flatMap(([, results]) => cells(results[work]))];
  const large =
    runs.length > 0 && table([`at ${figure(items)} items`, ...heads], Object.keys(runs[0][1]).map(ofWork));
  const rest = Object.entries(others).map(([work, result]) => [work, ...cells(result)]);
  return [large, table(['other work', 'takes', 'longest wait'], rest)].filter(Boolean).join('\n\n');
}

function refill({ cleared, removed }) {
  const row = (how, bytes) => {
    const most = Math.max(...bytes.slice(1));
    const rise = `${Math.round((most / bytes[1] - 1) * 100)}%`;
    return [how, ...[bytes[0], bytes[1], bytes.at(-1), most].map(megabytes), rise];
  };
  return table(
    ['emptied by', 'round 1', 'round 2', 'round 10', 'most', 'rise after round 2'],
    [row('`clear`', cleared), row('removing key by key', removed)],
  );
}

function positions(rows) {
  const ops = Object.keys(rows[0].microseconds);
  const row = ({ kind, length, microseconds }) => [
    kind,
    figure(length),
    ...ops.map((op) => amount(microseconds[op], 'µs')),
  ];
  return table(['kind', 'values in the list', ...ops.map((op) => `\`${op}\``)], rows.map(row));
}

const scale = (figures) =>
  table(
    ['check', 'result'],
    [
      ['26 million entries in one structure: resident', megabytes(figures.hugeBytes)],
      ['loading the second million of them', amount(figures.secondMillionSeconds, 's')],
      ['loading the last million', amount(figures.lastMillionSeconds, 's')],
      ['loading the slowest million', amount(figures.slowestMillionSeconds, 's')],
      ['a copy of them', amount(figures.copyMs, 'ms')],
      ['the first write to that copy', amount(figures.writeToCopyMs, 'ms')],
      ['a page of 1,000 values, among pages 101 to 200', amount(figures.earlyPageMs, 'ms')],
      ['the same among pages 901 to 1,000', amount(figures.latePageMs, 'ms')],
      ['100,000 structures of one entry: resident', megabytes(figures.manyBytes)],
    ],
  );

function liveQueries({ players, growth, ranks, windows }) {
  const titles = { topTen: 'a top ten', sortedFilter: 'a sorted filter', sum: 'a sum', rank: 'a rank' };
  const ofQuestion = ([what, { microseconds }]) => [
    titles[what],
    ...both(microseconds, 'µs'),
    ratioText(moreIsBetter(microseconds)),
  ];
  return [
    table(
      ['processor time of a write under', `${figure(players)} players`, '10,000 players', 'growth'],
      Object.entries(growth).map(ofQuestion),
    ),
    `While scores outside the top ten changed, its subscriber was sent ${figure(growth.topTen.bytes.ours)} bytes beside \`progress\`.`,
    table(
      [`${figure(players)} players, through the client`, 'Manymap', 'ioredis', 'ratio'],
      [
        rates('score update, flushed before the reply', ranks.update),
        rates('`rank`', ranks.rank),
        rates('top ten', ranks.topTen),
      ],
    ),
    table(['10,000 watched keys', 'last-50 windows', 'plain views', 'ratio'], [rates('writes', windows)]),
  ].join('\n\n');
}

/** The tables of each part, as docs/performance.md has them. */
export const tables = {
  bulk: (rows) => bulkTables(rows, bulkMeasures),
  clients: ({ put, get, column, contains }) =>
    table(
      ['through the client', 'Manymap', 'ioredis', 'ratio'],
      [
        rates('put, flushed before the reply', put),
        rates('get of ten values', get),
        rates('a 100-cell column out of a million rows', column),
        rates('contains on a million ranges', contains),
      ],
    ),
  ipRanges: ({ rate, bytes }) =>
    table(
      ['a million IP ranges with their countries', 'Manymap', 'Valkey', 'ratio'],
      [rates('lookups through the client', rate), costs('memory for each range', bytes, 'B')],
    ),
  http: ({ get, put, flushedPut }) =>
    table(
      ['over HTTP', 'Manymap', 'Webdis', 'ratio'],
      [
        rates('get of ten values', get),
        rates('put, flushed each second', put),
        rates('put, flushed before the reply', flushedPut),
      ],
    ),
  fanOut: ({ rate, cpuMs, p99At20, p99At200, generatorBusy }) =>
    table(
      ['one view to 1,000 subscribers', 'Manymap', 'Valkey', 'ratio'],
      [
        rates('deliveries at full speed', rate),
        costs('processor time to deliver one write to all', cpuMs, 'ms'),
        costs('p99 delay at 20 writes a second', p99At20, 'ms'),
        costs('p99 delay at 200 writes a second', p99At200, 'ms'),
        [
          "the load generator's share of its core meanwhile",
          ...[generatorBusy.ours, generatorBusy.theirs].map((share) => `${Math.round(share * 100)}%`),
          '',
        ],
      ],
    ),
  idle: ({ bytes, startMs }) =>
    table(
      ['a server with no data', 'result'],
      [
        ['resident memory', megabytes(bytes)],
        ['time until it answers', amount(startMs, 'ms')],
      ],
    ),
  liveQueries,
  pauses,
  refill,
  positions,
  scale,
};

/** Processor time is little disturbed by other work on the machine, so it serves while tuning. */
const tuningMeasures = {
  bytesAfterRestart: { title: 'memory after the restart', unit: 'B' },
  loadCpuSeconds: { title: 'bulk load, processor time', unit: 's' },
  restartCpuSeconds: { title: 'restart, processor time', unit: 's' },
};

/** What a run prints. */
export const tablesOfPart = (part, figures) =>
  part === 'bulk' ? bulkTables(figures, { ...bulkMeasures, ...tuningMeasures }) : tables[part](figures);

/** The README's table, from whichever parts have results. */
export function headline({ bulk, clients, http, fanOut }) {
  const row = (work, peer, ratio) => [work, peer, ratioText(ratio)];
  const ofShapes = ([measure, { title }]) => {
    const { mean, worst } = summarise(largestOf(bulk.figures), measure);
    return [
      row(`${title}, mean of the shapes`, 'Valkey', mean),
      row(`${title}, worst shape`, 'Valkey', worst),
    ];
  };
  const rows = [
    bulk && Object.entries(bulkMeasures).flatMap(ofShapes),
    clients && [
      row('get through the client', 'ioredis', moreIsBetter(clients.figures.get)),
      row('put through the client, flushed', 'ioredis', moreIsBetter(clients.figures.put)),
    ],
    http && [
      row('HTTP get', 'Webdis', moreIsBetter(http.figures.get)),
      row('HTTP put, flushed', 'Webdis', moreIsBetter(http.figures.flushedPut)),
    ],
    fanOut && [
      row(
        'p99 delay to 1,000 subscribers, 20 writes a second',
        'Valkey',
        lessIsBetter(fanOut.figures.p99At20),
      ),
      row('the same at 200 writes a second', 'Valkey', lessIsBetter(fanOut.figures.p99At200)),
    ],
  ];
  return table(['work', 'beside', 'ratio'], rows.filter(Boolean).flat());
}
