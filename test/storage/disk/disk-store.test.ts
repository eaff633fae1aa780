import { openDiskStore } from '../../../src/storage/disk/disk-store.js';
import { scratchFolder } from '../scratch.js';
import { describeStoreContract } from '../store-contract.js';

for (const fsync of ['always', 'interval', 'never'] as const) {
  describeStoreContract(`the disk store with fsync ${fsync}`, async () => {
    const directory = scratchFolder();
    return () => openDiskStore({ directory, fsync });
  });
}
