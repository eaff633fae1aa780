import { ManymapError } from '../../src/protocol/errors.js';

/** A store in arrays, whose appends a test can hold back or fail. It outlives the engines that use it. */
export function memoryStore() {
  let snapshot = [];
  const appends = [];
  const bytesIn = (chunks) => chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  const store = {
    /** While this is a promise, appends wait for it. */
    hold: undefined,
    failing: false,
    get journalBytes() {
      return bytesIn(appends);
    },
    get snapshotBytes() {
      return bytesIn(snapshot);
    },
    async recover(apply) {
      for (const chunk of [...snapshot, ...appends]) apply(chunk);
    },
    async append(chunks) {
      await store.hold;
      await store.probe();
      appends.push(...chunks.map((chunk) => Buffer.from(chunk)));
    },
    async saveSnapshot(chunks) {
      const covered = appends.length;
      const saved = [];
      for await (const chunk of chunks) saved.push(Buffer.from(chunk));
      snapshot = saved;
      appends.splice(0, covered);
    },
    async probe() {
      if (store.failing) throw new ManymapError('out_of_space', 'the test store is full');
    },
    async close() {},
    /** Holds appends back until the returned function is called. */
    pause() {
      let release = () => {};
      store.hold = new Promise((resolve) => {
        release = resolve;
      });
      return release;
    },
  };
  return store;
}
