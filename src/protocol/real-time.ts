/**
 * The timers and the steady clock as they were when this module loaded. A user's tests may replace the global
 * ones with fakes that stand still, while sockets and disks go on in real time. A client or an embedded server
 * that waited on such a fake would hang, so both import these instead.
 *
 * Node's own modules come first, since Jest may have replaced the globals before any import.
 */
const timers = globalThis.process?.getBuiltinModule?.('timers') ?? globalThis;

export const { setTimeout, clearTimeout, setInterval, clearInterval } = timers;
/** Browsers have none. */
export const { setImmediate } = timers;
export const { performance } = globalThis.process?.getBuiltinModule?.('perf_hooks') ?? globalThis;
