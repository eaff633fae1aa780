// Gives a point to a team every second, and prints the chess scores whenever anyone changes them.
import { readFileSync } from 'node:fs';
import { connect } from 'manymap/client';

const { MANYMAP_URL = 'http://127.0.0.1:7420', MANYMAP_TOKEN_FILE } = process.env;
const token = MANYMAP_TOKEN_FILE && readFileSync(MANYMAP_TOKEN_FILE, 'utf8').trim();
const db = connect(MANYMAP_URL, { token });
const scores = db.table('scores');
const teams = await scores.rowKeySet();

let round = 0;
const timer = setInterval(() => {
  const team = teams[round++ % teams.length];
  scores.put(team, 'chess', 1, { merge: 'sum' }).catch((error) => console.error(error.message));
}, 1000);

const chess = scores.watch({ op: 'column', column: 'chess' });
process.once('SIGTERM', chess.close).once('SIGINT', chess.close);
for await (const standings of chess) {
  console.log(standings.map(([team, points]) => `${team} ${points}`).join(', '));
}

clearInterval(timer);
await db.close({ timeoutMs: 2000 });
