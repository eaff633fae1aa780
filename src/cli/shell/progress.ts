const redrawMs = 100;
/** Work that ends sooner shows no bar. */
const quietMs = 300;
const eraseLine = '\r\x1b[K';

function sizeOf(bytes: number): string {
  return bytes < 1e6 ? `${Math.round(bytes / 1e3)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
}

function lineOf(label: string, doneBytes: number, totalBytes: number | undefined, elapsedMs: number): string {
  const time = `${Math.floor(elapsedMs / 1000)} s`;
  if (!totalBytes) return `${label} ${sizeOf(doneBytes)}  ${time}`;
  const share = Math.min(1, doneBytes / totalBytes);
  const bar = '#'.repeat(Math.floor(share * 24)).padEnd(24, '-');
  return `${label} [${bar}] ${Math.floor(share * 100)}%  ${sizeOf(doneBytes)} of ${sizeOf(totalBytes)}  ${time}`;
}

/**
 * Runs `work`, which passes its bytes through `counted`, with a progress bar on standard error if that is
 * a terminal. The bar is erased afterwards.
 */
export async function withProgress<Result>(
  label: string,
  totalBytes: number | undefined,
  work: (counted: (source: AsyncIterable<Buffer>) => AsyncGenerator<Buffer>) => Promise<Result>,
): Promise<Result> {
  const startMs = performance.now();
  let doneBytes = 0;
  let shown = false;
  const timer = setInterval(() => {
    const elapsedMs = performance.now() - startMs;
    if (!process.stderr.isTTY || elapsedMs < quietMs) return;
    shown = true;
    const line = lineOf(label, doneBytes, totalBytes, elapsedMs);
    process.stderr.write(eraseLine + line.slice(0, (process.stderr.columns || 80) - 1));
  }, redrawMs);
  try {
    return await work(async function* (source) {
      for await (const chunk of source) {
        doneBytes += chunk.length;
        yield chunk;
      }
    });
  } finally {
    clearInterval(timer);
    if (shown) process.stderr.write(eraseLine);
  }
}
