import { type ErrorCode, ManymapError } from './errors.js';

export interface LimitDeclaration {
  readonly default: number;
  /** The largest setting that the implementation can honour. */
  readonly most: number;
  readonly summary: string;
}

const KiB = 1024;
const MiB = 1024 * KiB;
/** A longer timer would fire at once. */
export const longestTimerMs = 2 ** 31 - 1;

function limit(value: number, summary: string, most = Number.MAX_SAFE_INTEGER): LimitDeclaration {
  return { default: value, most, summary };
}

function duration(valueMs: number, summary: string): LimitDeclaration {
  return limit(valueMs, summary, longestTimerMs);
}

/** Every limit. Each is a flag (`maxKeyBytes` is `--max-key-bytes`) and an environment variable. */
export const limitDeclarations = {
  maxKeyBytes: limit(64 * KiB, 'One key, row, column or range endpoint', 16 * MiB),
  maxValueBytes: limit(MiB, 'One value', 128 * MiB),
  maxDepth: limit(64, 'Nesting of a value', 512),
  maxRequestBytes: limit(16 * MiB, 'A request body or WebSocket frame', 256 * MiB),
  maxReplyBytes: limit(16 * MiB, 'The result of one command', 256 * MiB),
  maxCommands: limit(10_000, 'Commands in an array, a batch or a pipeline'),
  maxImportBytes: limit(1024 * MiB, 'The file of one import, packed and unpacked'),
  maxUnpackRatio: limit(200, 'How many times its size a gzip file or workbook may unpack to, past 32 MiB'),
  maxUnpackMs: duration(300_000, 'Time to unpack and read one gzip file or workbook'),
  maxWorkbookBytes: limit(256 * MiB, 'Memory for all the .xlsx workbooks being imported', 2048 * MiB),
  maxFileColumns: limit(20_000, 'Columns in a CSV, TSV or .xlsx file, imported or exported'),
  maxStructures: limit(1_000_000, 'Structures on a server'),
  maxConnections: limit(10_000, 'Open connections'),
  maxInFlight: limit(50_000, 'Commands of one socket that wait for their replies'),
  maxPipelinedRequests: limit(1000, 'HTTP requests of one connection that wait for an earlier response'),
  maxTokenRate: limit(0, 'Commands a second for each listed token, and for each user; 0 sets no limit'),
  maxUserShare: limit(1, 'The percentage that one user may hold of each limit that users share', 100),
  maxTokenCacheBytes: limit(32 * MiB, 'Signed tokens that are remembered, so that each is verified once'),
  maxPendingBytes: limit(64 * MiB, 'Commits that wait for the store, before further writes wait too'),
  maxJournalBytes: limit(
    16 * MiB,
    'The journal, before a snapshot starts; or one to sixteen times the last snapshot, if that is more',
  ),
  maxSubscriptions: limit(100_000, 'Subscriptions on a server'),
  maxSocketSubscriptions: limit(10_000, 'Subscriptions on one socket'),
  maxQueueBytes: limit(8 * MiB, 'Unsent messages of one socket, before its views fall back to snapshots'),
  maxBufferedBytes: limit(
    0,
    'Unfinished input and unread output of all connections; 0 is a quarter of memory',
  ),
  maxChangeBytes: limit(MiB, 'One change message; a larger commit arrives as a snapshot'),
  maxViewHistoryBytes: limit(8 * MiB, 'Changes kept so that subscribers of one view can resume'),
  maxHistoryBytes: limit(64 * MiB, 'Changes kept for all views together'),
  maxLiveStateBytes: limit(1024 * MiB, 'What all live queries hold to sort, group, count or compare items'),
  maxIdleViews: limit(10_000, 'Views kept resumable after their last subscriber left'),
  resumeWindowMs: duration(300_000, 'How long a view stays resumable after its last subscriber left'),
  progressMs: duration(15_000, 'Time between progress messages on a quiet view'),
  maxCursors: limit(1000, 'Open cursors; a new one pushes out the one idle longest'),
  maxCursorBytes: limit(256 * MiB, 'Pages that cursors keep so that they can be asked for again'),
  cursorIdleMs: duration(60_000, 'How long an unused cursor, or a snapshot that nobody reads, is kept'),
  maxLockWaiters: limit(1000, 'Waiters for the lock of one structure'),
  maxPopWaiters: limit(10_000, 'Pops that wait for a value, on a server'),
  maxIdempotencyBytes: limit(256 * MiB, 'Remembered replies; past it, new keys are refused', 4096 * MiB),
  idempotencyMs: duration(600_000, 'How long the reply to an idempotency key is remembered'),
  maxBackups: limit(2, 'Backups being sent at once'),
  maxSpoolBytes: limit(1024 * MiB, 'Temporary files that hold downloads for callers who speak HTTP/1.0'),
  maxLongCommands: limit(10_000, 'Large reads and queries that are running or waiting their turn'),
  maxQueryWork: limit(25_000_000, 'Work in one query: about one unit for each item that it reads or makes'),
  maxQueryBytes: limit(256 * MiB, 'Items that one query holds to sort, reverse, index or compare them'),
  maxQueryTerms: limit(256, 'Steps, tests and paths in one query or subscription', 1000),
  authTimeoutMs: duration(10_000, 'Time for a WebSocket to authenticate'),
  maxAuthFrameBytes: limit(MiB, 'A frame from a WebSocket that has not authenticated'),
  requestTimeoutMs: duration(300_000, 'Time to send more of a request, or to read more of a response'),
  heartbeatMs: duration(
    30_000,
    'Time between heartbeats; a socket on which nothing moves for one is dropped',
  ),
  ownerWaitMs: duration(10_000, 'In a cluster, how long a command waits for its shard to have an owner'),
  forwardTimeoutMs: duration(60_000, "In a cluster, how long a command waits for another node's reply"),
  maxLinkBytes: limit(64 * MiB, 'In a cluster, unsent messages from one node to another'),
} as const satisfies Record<string, LimitDeclaration>;

export type LimitName = keyof typeof limitDeclarations;
export type Limits = Readonly<Record<LimitName, number>>;

export const defaultLimits = Object.fromEntries(
  Object.entries(limitDeclarations).map(([name, declaration]) => [name, declaration.default]),
) as Limits;

/** The command-line flag for a limit, a setting or a field. */
export function flagOf(name: string): string {
  return `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`;
}

/** How much of a shared limit one user may hold. It is never less than one. */
export function shareOf(whole: number, limits: Limits): number {
  return Math.max(1, Math.floor((whole * limits.maxUserShare) / 100));
}

/** The refusal for `what` passing one user's share of a limit. */
export function pastShare(what: string, name: LimitName, limits: Limits, advice: string): ManymapError {
  const share = `${limits.maxUserShare}% of ${name}`;
  const message = `${what} is past the limit maxUserShare (${share}); ${advice}, or raise ${flagOf('maxUserShare')}`;
  return new ManymapError('overloaded', message);
}

/** The refusal for `what` passing a limit: `too_large` for a size, `overloaded` for a count in use. */
export function pastLimit(
  what: string,
  name: LimitName,
  limits: Limits,
  advice = 'send less',
  code: ErrorCode = 'too_large',
): ManymapError {
  const message = `${what} is past the limit ${name} (${limits[name]}); ${advice}, or raise ${flagOf(name)}`;
  return new ManymapError(code, message);
}
