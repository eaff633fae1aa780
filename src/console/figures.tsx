import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';
import { type Loaded, useInterval, useLoad } from './loading.js';
import { useSession } from './session.js';
import { bytesText, countText } from './text.js';

type FigureName =
  'structures' | 'subscriptions' | 'lockWaiters' | 'commands' | 'commits' | 'memoryBytes' | 'maxMemoryBytes';
type FigureSample = Readonly<Record<FigureName | 'atMs', number>> & { readonly version: string };

const keptSamples = 31;

/** The server's figures over the last half minute, oldest first. */
export function useSamples(): Loaded<readonly FigureSample[]> {
  const { db } = useSession();
  const samples = useRef<readonly FigureSample[]>([]);
  const [loaded, reload] = useLoad(async () => {
    const info = await db.info({ timeoutMs: 3000 });
    const sample = { ...info, atMs: performance.now() } as unknown as FigureSample;
    // A rate over a few milliseconds is noise.
    const spaced = samples.current.filter(({ atMs }) => sample.atMs - atMs > 500);
    samples.current = [...spaced, sample].slice(-keptSamples);
    return samples.current;
  }, []);
  useInterval(reload, 1000);
  return loaded;
}

export function Figures({ samples, locks }: { samples: readonly FigureSample[]; locks: number }): VNode {
  const now = samples[samples.length - 1];
  // An end user's token is not told the figures.
  if (now.memoryBytes === undefined) return <dl class="figures" />;
  return (
    <dl class="figures">
      <div>
        <dt>Memory</dt>
        <dd>
          {bytesText(now.memoryBytes)} <small>of {bytesText(now.maxMemoryBytes)}</small>
          <meter aria-label="Memory in use" value={now.memoryBytes / now.maxMemoryBytes} />
        </dd>
      </div>
      <Rate label="Commands/s" samples={samples} figure="commands" />
      <Rate label="Commits/s" samples={samples} figure="commits" />
      <div>
        <dt>Subscriptions</dt>
        <dd>{countText(now.subscriptions)}</dd>
      </div>
      <div>
        <dt>Locks</dt>
        <dd>
          {countText(locks)} <small>held, {countText(now.lockWaiters)} waiting</small>
        </dd>
      </div>
    </dl>
  );
}

type RateProps = { label: string; samples: readonly FigureSample[]; figure: FigureName };

function Rate({ label, samples, figure }: RateProps): VNode {
  const rates = samples.slice(1).map((sample, index) => {
    const before = samples[index];
    // A restart sets the counters back.
    return (1000 * Math.max(sample[figure] - before[figure], 0)) / (sample.atMs - before.atMs);
  });
  const peak = Math.max(1, ...rates);
  const points = rates.map(
    (rate, index) => `${(58 * index) / Math.max(rates.length - 1, 1)},${17 - (16 * rate) / peak}`,
  );
  return (
    <div>
      <dt>{label}</dt>
      <dd>
        <span class="rate">{countText(rates.at(-1) ?? 0)}</span>
        <svg class="trend" viewBox="0 0 58 18" aria-hidden="true">
          <polyline points={points.join(' ')} />
        </svg>
      </dd>
    </div>
  );
}
