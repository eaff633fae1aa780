// Times small writes from a process of its own, so that no wait is the load generator's.
// Each message from the parent starts a count, or ends one and is answered with its waits.
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '../../dist/client/index.js';

const small = connect(process.argv[2]).table('small');
await small.create('Table');
for (let warm = 0; warm < 3000; warm++) await small.put(1, 1, warm);

let going = false;
process.on('disconnect', () => process.exit());
process.on('message', async (order) => {
  going = order === 'start';
  if (!going) return;
  const waits = [];
  while (going) {
    const sentMs = performance.now();
    await small.put(1, 1, waits.length);
    waits.push(performance.now() - sentMs);
    await sleep(1);
  }
  process.send(waits);
});
process.send([]);
