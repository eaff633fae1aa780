import { createRequire } from 'node:module';

/**
 * When esbuild bundles an application as an ES module, it leaves Fastify and our other CommonJS dependencies a
 * `require` that throws unless there is a global one. This supplies it, and only there, where the application
 * could not otherwise start. So it must be imported before them.
 */
try {
  if (typeof require === 'function') require('node:module');
} catch {
  globalThis.require = createRequire(import.meta.url);
}
