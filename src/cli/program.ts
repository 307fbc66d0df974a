import { readFileSync } from 'node:fs';
import { Command, CommanderError, type Option } from 'commander';
import { COMMANDS } from './command-table.js';
import { EXIT } from './exit-codes.js';
import { addGlobalFlags } from './global-flags.js';
import { reportError } from './report-error.js';
import { stdout } from './stdout.js';
import { usageError } from './values.js';

const OVERVIEW = `
Examples:
  chunkjet put app.tar releases/app.tar
  chunkjet get releases/app.tar copy.tar
  chunkjet ls releases --store nats://localhost:4222

"chunkjet help COMMAND" shows a command's flags and examples.

Exit codes: 0 done, 1 failed, 2 wrong usage, 3 done in part, 4 not found,
5 conflict, 6 damaged data, 130 interrupted.`;

/** Runs one command line to its end, and returns the exit code. */
export async function runProgram(words: string[]): Promise<number> {
  // With nowhere left to complain, the exit code still tells the result.
  process.stderr.on('error', () => {});
  const json = words.includes('--json');
  let code: number;
  try {
    await buildProgram(words).parseAsync(words, { from: 'user' });
    code = Number(process.exitCode ?? EXIT.done);
  } catch (error) {
    if (error instanceof CommanderError && /^commander\.(help|version)/.test(error.code))
      code = error.exitCode === 0 ? EXIT.done : EXIT.usage;
    else code = reportError(error, json);
  }
  try {
    await stdout.flush();
  } catch (error) {
    if (code === EXIT.done) code = reportError(error, json);
  }
  await new Promise((resolve) => process.stderr.write('', resolve));
  return code;
}

function buildProgram(words: string[] = []): Command {
  const program = new Command('chunkjet')
    .description('A deduplicating, versioned object store on NATS JetStream or a directory.')
    .enablePositionalOptions()
    .exitOverride((error) => {
      throw error;
    })
    .configureOutput({ writeOut: (text) => void stdout.write(text).catch(() => {}), outputError: () => {} })
    .helpOption('-h, --help', 'show help')
    .helpCommand(false)
    .option('-V, --version', 'show the version of Chunkjet')
    .on('option:version', () => showVersion(words))
    .hook('preAction', (_, command) => refuseFlagAsValue(command, words))
    .addHelpText('after', OVERVIEW);
  addGlobalFlags(program);
  for (const [heading, entries] of Object.entries(COMMANDS)) {
    for (const [name, { summary, load }] of Object.entries(entries)) {
      const command = program.command(name).summary(summary).helpGroup(heading);
      program.hook('preSubcommand', async (_, chosen) => {
        if (chosen !== command) return;
        (await load()).define(command);
        addGlobalFlags(command);
      });
    }
  }
  program
    .command('help', { hidden: true })
    .argument('[COMMAND...]')
    .action(async (names: string[]) => void (await buildProgram().parseAsync([...names, '--help'], { from: 'user' })));
  return program;
}

/** An empty variable without quotes makes `--exclude $NONE --dry-run` a real run. */
function refuseFlagAsValue(command: Command, words: string[]): void {
  const optionOf = (word: string | undefined): Option | undefined => command.options.find(({ long }) => long === word);
  for (const [at, word] of words.entries()) {
    if (word === '--') return;
    if (optionOf(word)?.required && optionOf(words[at + 1]))
      throw usageError(
        `${word} needs a value, but ${words[at + 1]} follows. If that is the value, write ${word}=${words[at + 1]}.`,
      );
  }
}

function showVersion(words: string[]): never {
  // With a command after it, the flag was meant to choose a version, and a script would take this for success.
  if (words.some((word) => Object.values(COMMANDS).some((entries) => Object.hasOwn(entries, word))))
    throw usageError('To choose a version of an object, put --version after the command.');
  const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
  void stdout.write(`${version}\n`);
  throw new CommanderError(0, 'commander.version', version);
}
