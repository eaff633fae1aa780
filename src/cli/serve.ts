import { type Command, Option } from 'commander';
import { messageOf } from '../protocol/errors.js';
import { flagOf } from '../protocol/limits.js';
import type { ManymapServer } from '../server/server.js';
import {
  limitSettings,
  resolveSettings,
  type ServerSettings,
  type SettingDeclaration,
  settingDeclarations,
  variableOf,
} from '../server/settings.js';
import { variable } from './environment.js';
import { tuneForRecovery, tuneForServing } from './runtime.js';
import { onStopSignal } from './signals.js';

/** Docker kills a container 10 seconds after SIGTERM. Every acknowledged write is already in the journal. */
const exitWithinMs = 9000;

export function addServe(program: Command): void {
  const command = program
    .command('serve')
    .description('Run the server')
    .addHelpText('after', '\nEach flag is also an environment variable: --data-dir is MANYMAP_DATA_DIR.');
  const flags = new Map<string, string | true>();
  for (const [heading, declarations] of [
    ['Options:', settingDeclarations],
    ['Limits:', limitSettings],
  ] as const) {
    for (const [name, declaration] of Object.entries(declarations)) {
      const option = optionOf(name, declaration).helpGroup(heading);
      command.addOption(option).on(`option:${option.name()}`, (text?: string) => {
        const earlier = name === 'allowOrigin' ? flags.get(name) : undefined;
        flags.set(name, earlier === undefined ? (text ?? true) : `${earlier},${text}`);
      });
    }
  }
  command.action(() => run(settingsOf(flags)));
}

function optionOf(name: string, { placeholder, summary, schema }: SettingDeclaration): Option {
  if (placeholder === undefined) return new Option(flagOf(name), summary);
  const standard = String(schema.parse(undefined) ?? '');
  return new Option(
    `${flagOf(name)} <${placeholder}>`,
    standard === '' ? summary : `${summary} (default: ${standard})`,
  );
}

/** A flag wins over its variable. Commander would take `MANYMAP_MEMORY=false` for true, so they are read here. */
function settingsOf(flags: ReadonlyMap<string, string | true>): ServerSettings {
  const read = (declarations: object): Record<string, unknown> =>
    Object.fromEntries(Object.keys(declarations).map((name) => [name, flags.get(name) ?? variable(name)]));
  const spell = (name: string): string =>
    flags.has(name) || variable(name) === undefined ? flagOf(name) : variableOf(name);
  return resolveSettings({ ...read(settingDeclarations), limits: read(limitSettings) }, spell);
}

async function run(settings: ServerSettings): Promise<void> {
  // Process 1 ignores a signal that has no handler, and loading the server takes a moment.
  const stopListening = onStopSignal(() => process.exit());
  const { serve } = await import('../server/server.js');
  const { loggerFor } = await import('../server/log.js');
  const log = loggerFor(settings);
  let server: ManymapServer | undefined;
  let isStopping = false;

  async function stop(signal: string): Promise<void> {
    if (isStopping) return;
    isStopping = true;
    log.info({ signal }, 'stopping');
    setTimeout(() => {
      log.error('could not stop in time; the next start will replay the journal');
      process.exit(1);
    }, exitWithinMs);
    try {
      // While the data loads there is nothing to drain or store.
      await server?.close();
      log.info('stopped');
    } catch (error) {
      log.error({ err: error }, 'could not stop cleanly');
      process.exitCode = 1;
    }
    process.exit();
  }

  async function reload(): Promise<void> {
    try {
      (await started).reload();
      log.info('reloaded the token and TLS files');
    } catch (error) {
      log.error(
        { reason: messageOf(error) },
        'could not reload; the old tokens and certificate stay in force',
      );
    }
  }

  onStopSignal(stop);
  stopListening();
  process.on('SIGHUP', reload);
  const started = serve(settings, log, tuneForRecovery);
  server = await started;
  tuneForServing();
}
