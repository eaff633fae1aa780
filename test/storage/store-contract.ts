import { afterEach, describe, expect, test } from 'vitest';
import type { Store } from '../../src/storage/store.js';

export type OpenStore = () => Promise<Store>;

export const chunksOf = (...texts: string[]) => texts.map((text) => Buffer.from(text));

export async function* streamOf(...texts: string[]) {
  yield* chunksOf(...texts);
}

export async function recovered(store: Store) {
  const texts: string[] = [];
  await store.recover((chunk) => texts.push(Buffer.from(chunk).toString('latin1')));
  return texts;
}

/** A snapshot that stops after its first chunk until it is told to finish. */
export function pausedSnapshot(first: string, last: string) {
  let finish = () => {};
  const finished = new Promise<void>((resolve) => {
    finish = resolve;
  });
  async function* chunks() {
    yield Buffer.from(first);
    await finished;
    yield Buffer.from(last);
  }
  return { chunks: chunks(), finish };
}

/**
 * What every store must do. `newPlace` makes somewhere empty to store, and returns a function that
 * opens a store there, each time after the one before was closed.
 */
export function describeStoreContract(name: string, newPlace: () => Promise<OpenStore>) {
  describe(`${name} keeps the store contract`, () => {
    let open: OpenStore;
    let store: Store;

    async function start() {
      open = await newPlace();
      store = await open();
      return recovered(store);
    }

    async function restart() {
      await store.close();
      store = await open();
      return recovered(store);
    }

    afterEach(() => store.close());

    test('a new store is empty, and stays so across a restart', async () => {
      expect(await start()).toEqual([]);
      expect(await restart()).toEqual([]);
      expect([store.journalBytes, store.snapshotBytes]).toEqual([0, 0]);
    });

    test('chunks come back one by one and in order, across several restarts', async () => {
      await start();
      await store.append(chunksOf('a'));
      await store.append(chunksOf('b', 'c', 'd'));
      expect(await restart()).toEqual(['a', 'b', 'c', 'd']);
      await store.append(chunksOf('e'));
      expect(await restart()).toEqual(['a', 'b', 'c', 'd', 'e']);
    });

    test('any bytes survive, in chunks of any size and number', async () => {
      await start();
      const everyByte = Uint8Array.from({ length: 256 }, (_, byte) => byte);
      const many = Array.from({ length: 3000 }, (_, index) => Buffer.from(`chunk ${index}`.repeat(8)));
      const chunks = [everyByte.subarray(3), Buffer.alloc(5000), Buffer.alloc(17 << 20, everyByte), ...many];
      await store.saveSnapshot(
        (async function* () {
          yield* chunks;
        })(),
      );
      await store.append(chunks);
      await store.close();

      store = await open();
      const matches: boolean[] = [];
      await store.recover((chunk) =>
        matches.push(Buffer.compare(chunk, chunks[matches.length % chunks.length]) === 0),
      );
      expect(matches).toEqual(Array(chunks.length * 2).fill(true));
    });

    test('a snapshot replaces the appends before it, and the snapshot before it', async () => {
      await start();
      await store.append(chunksOf('a'));
      await store.saveSnapshot(streamOf('one', 'two'));
      await store.append(chunksOf('b'));
      expect(await restart()).toEqual(['one', 'two', 'b']);
      await store.saveSnapshot(streamOf('three'));
      await store.saveSnapshot(streamOf('four'));
      expect(await restart()).toEqual(['four']);
      await store.saveSnapshot(streamOf());
      expect(await restart()).toEqual([]);
    });

    test('appends go on during a snapshot, and are kept after it', async () => {
      await start();
      await store.append(chunksOf('before'));
      const { chunks, finish } = pausedSnapshot('one', 'two');
      const saving = store.saveSnapshot(chunks);
      await store.append(chunksOf('at once'));
      await store.append(chunksOf('during'));
      finish();
      await saving;
      expect(await restart()).toEqual(['one', 'two', 'at once', 'during']);
    });

    test('a snapshot whose source throws loses nothing', async () => {
      await start();
      await store.saveSnapshot(streamOf('old'));
      await store.append(chunksOf('a'));
      async function* failing() {
        yield Buffer.from('part');
        throw new Error('the source gave up');
      }
      await expect(store.saveSnapshot(failing())).rejects.toThrow('the source gave up');
      await store.append(chunksOf('b'));
      expect(await restart()).toEqual(['old', 'a', 'b']);
      await store.saveSnapshot(streamOf('new'));
      expect(await restart()).toEqual(['new']);
    });

    test('an open store can recover again, pass a probe and go on', async () => {
      await start();
      await store.append(chunksOf('a'));
      expect(await recovered(store)).toEqual(['a']);
      await store.probe();
      await store.append(chunksOf('b'));
      expect(await restart()).toEqual(['a', 'b']);
    });

    test('the sizes follow appends and snapshots, across a restart', async () => {
      await start();
      await store.append([Buffer.alloc(50_000, 1)]);
      expect(store.journalBytes).toBeGreaterThanOrEqual(50_000);
      await store.saveSnapshot(streamOf('s'.repeat(20_000)));
      await store.append([Buffer.alloc(3000, 1)]);
      const thousands = () =>
        [store.snapshotBytes, store.journalBytes].map((bytes) => Math.floor(bytes / 1000));
      expect(thousands()).toEqual([20, 3]);
      await restart();
      expect(thousands()).toEqual([20, 3]);
    });

    test('an error from apply comes back with a place, and harms nothing', async () => {
      await start();
      await store.append(chunksOf('a'));
      await store.close();
      store = await open();
      const refuse = () => {
        throw new Error('unknown record');
      };
      await expect(store.recover(refuse)).rejects.toThrow(/\d.*unknown record|unknown record.*\d/s);
      expect(await restart()).toEqual(['a']);
    });
  });
}
