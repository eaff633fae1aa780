'use client';

export { ManymapProvider, useClient } from './provider.js';
export type { ItemsResult, ValueResult } from './shared-view.js';
export { type LiveOptions, useLive } from './use-live.js';
