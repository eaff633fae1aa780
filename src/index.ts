import './server/bundled.js';

export { manymapPlugin, type PluginOptions } from './server/plugin.js';
export { type ManymapServer, type ServerOptions, startServer } from './server/server.js';
