/** The text of each of the console's files, by name. The build makes this module, so that it can be bundled. */
export const contents: Readonly<Record<string, string>>;
