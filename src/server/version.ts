import { createRequire } from 'node:module';

/** This file lies two folders down in the source, when compiled, and in the command's bundle. */
export const packageFolder = new URL('../../', import.meta.url);

export const version: string = createRequire(packageFolder)('./package.json').version;
