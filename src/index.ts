import './server/bundled.js';

export type { Grant } from './server/access/grants.js';
export { signToken, type TokenOptions } from './server/access/sign-token.js';
export { manymapPlugin, type PluginOptions } from './server/plugin.js';
export { type ManymapServer, type ServerOptions, startServer } from './server/server.js';
