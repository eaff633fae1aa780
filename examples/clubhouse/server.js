// All of Clubhouse's server code. It issues tokens and awards points; browsers do the rest with Manymap directly.
import { randomBytes, randomInt } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, extname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import Fastify from 'fastify';
import { jwtVerify } from 'jose';
import { manymapPlugin, signToken } from 'manymap';
import { connect } from 'manymap/client';

const here = fileURLToPath(new URL('.', import.meta.url));
const { PORT = '3000', DATA_DIR = join(here, 'data') } = process.env;

// The secret is kept, so that tokens outlive a restart.
const secretFile = join(DATA_DIR, 'secret');
mkdirSync(DATA_DIR, { recursive: true });
if (!existsSync(secretFile)) writeFileSync(secretFile, randomBytes(32).toString('hex'), { mode: 0o600 });
const secret = readFileSync(secretFile);
const adminToken = randomBytes(16).toString('hex');

const app = Fastify({ forceCloseConnections: true });
await app.register(manymapPlugin, {
  prefix: '/db',
  dataDir: join(DATA_DIR, 'manymap'),
  token: adminToken,
  jwtSecretFile: secretFile,
  jwtGrantsFile: join(here, 'grants.json'),
});

// Anyone may take any name here. A real application checks a password or a session first.
app.post('/token', async (request, reply) => {
  const name = request.body?.name;
  if (typeof name !== 'string' || !/^[\p{L}\p{N}][\p{L}\p{N} .'_-]{0,19}$/u.test(name)) {
    return reply.code(400).send({ message: 'A name is up to 20 letters, digits and spaces.' });
  }
  return { token: await signToken({ secret, subject: name, ttlMs: 15 * 60_000 }) };
});

// A browser cannot be trusted to throw its own dice, so it may only read the scores.
app.post('/roll', async (request, reply) => {
  const token = request.headers.authorization?.replace('Bearer ', '') ?? '';
  const verified = await jwtVerify(token, secret, { algorithms: ['HS256'] }).catch(() => undefined);
  if (verified === undefined) return reply.code(401).send({ message: 'Sign in first.' });
  const name = verified.payload.sub;
  const points = randomInt(1, 7);
  try {
    // The first cell lasts a second, and cannot be written twice. The batch makes both writes or neither.
    await db.batch((batch) => {
      scores.in(batch).put(name, 'resting', true, { merge: 'error', ttlMs: 1000 });
      scores.in(batch).put(name, 'points', points, { merge: 'sum' });
    });
  } catch (error) {
    if (error.code !== 'conflict') throw error;
    return reply.code(429).send({ message: 'One roll a second, please.' });
  }
  return { points };
});

// A real application would build and serve its pages with a tool such as Vite.
const types = { '.html': 'text/html', '.js': 'text/javascript', '.css': 'text/css' };
const { outputFiles } = await build({
  entryPoints: ['index.html', 'main.tsx'].map((file) => join(here, 'app', file)),
  loader: { '.html': 'copy' },
  outdir: 'public',
  bundle: true,
  minify: true,
  write: false,
});
for (const { path, text } of outputFiles) {
  const type = `${types[extname(path)]}; charset=utf-8`;
  app.get(`/${basename(path).replace('index.html', '')}`, (_, reply) => reply.type(type).send(text));
}

const url = await app.listen({ host: '127.0.0.1', port: Number(PORT) });
const db = connect(`${url}/db`, { token: adminToken });
const scores = db.table('club:scores');
await Promise.all([
  scores.create('Table', { rankValues: true }),
  db.multimap('club:chat').create('ListMultimap', { maxValues: 1000 }),
  db.multimap('club:online').create('HashMultimap'),
  db.rangeMap('club:bookings').create('instant'),
]);
console.log(`Clubhouse is at ${url}\nIts data is at ${url}/db/ with the token ${adminToken}`);
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => app.close());
