import type { FastifyInstance } from 'fastify';

const files = {
  '/': ['index.html', 'text/html; charset=utf-8'],
  '/console/main.js': ['main.js', 'text/javascript; charset=utf-8'],
  '/console/main.css': ['main.css', 'text/css; charset=utf-8'],
  '/console/icon.svg': ['icon.svg', 'image/svg+xml'],
} as const;

/** The page may run only its own script, reach only this server, and never turn a string into markup. */
const policy = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join('; ');

const headers = {
  'content-security-policy': policy,
  'x-content-type-options': 'nosniff',
  'referrer-policy': 'no-referrer',
  'cache-control': 'no-cache',
};

/** Serves the console's files. They hold no data, so they need no token, and load under whatever name a proxy gives the server. */
export function consoleRoutes(app: FastifyInstance): void {
  for (const [path, [file, type]] of Object.entries(files)) {
    app.get(path, { config: { access: 'open', anyOrigin: true } }, async (request, reply) => {
      // The page's links are relative, so under a prefix its address must end with a slash.
      const [asked] = request.url.split('?');
      if (path === '/' && !asked.endsWith('/')) return reply.redirect(`./${asked.split('/').at(-1)}/`);
      const { contents } = await import('#console');
      return reply.headers(headers).type(type).send(contents[file]);
    });
  }
}
