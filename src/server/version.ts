import manifest from '#manifest' with { type: 'json' };

/** It is imported and not read from disk, so that it goes along when an application is bundled. */
export const version: string = manifest.version;
