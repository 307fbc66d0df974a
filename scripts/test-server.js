// Provides the nats-server that tests and benchmarks start. Debian's stable releases carry too old a server, so on Debian
// a newer release's package is unpacked here: apt checks its signature, and the system stays as it is. Elsewhere the
// nats-server on PATH is used.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from './paths.js';

const RELEASE = 'forky';
const KEYRING = '/usr/share/keyrings/debian-archive-keyring.gpg';
const folder = join(root, '.test-server');
const binary = join(folder, 'nats-server');

function run(command, args, cwd) {
  return execFileSync(command, args, { cwd, encoding: 'utf8', stdio: ['ignore', 'pipe', 'pipe'] });
}

/** The Debian mirrors that this machine's apt uses. */
function mirrors() {
  if (!existsSync(KEYRING) || !existsSync('/usr/bin/apt-get')) return [];
  const targets = run('apt-get', ['indextargets', '--no-release-info', '--format', '$(REPO_URI) $(COMPONENT)']);
  return [...new Set(targets.match(/^\S+\/debian(\.list)?\/?(?= main$)/gm))];
}

function unpack(mirror, staging) {
  mkdirSync(join(staging, 'lists/partial'), { recursive: true });
  writeFileSync(
    join(staging, 'sources.list'),
    `deb [signed-by=${KEYRING} target=Packages] ${mirror} ${RELEASE} main\n`,
  );
  // The hooks would act on the system's own lists.
  writeFileSync(join(staging, 'apt.conf'), '#clear APT::Update;\n');
  const settings = [
    `Dir::Etc::SourceList=${join(staging, 'sources.list')}`,
    'Dir::Etc::SourceParts=-',
    `Dir::State::Lists=${join(staging, 'lists')}`,
    'Dir::State::Status=/dev/null',
    `Dir::Cache=${staging}`,
    'Acquire::Retries=3',
  ];
  const options = ['-qq', '-c', 'apt.conf', ...settings.flatMap((setting) => ['-o', setting])];
  run('apt-get', [...options, 'update', '--error-on=any'], staging);
  run('apt-get', [...options, 'download', 'nats-server'], staging);
  run('dpkg-deb', ['--extract', readdirSync(staging).find((name) => name.endsWith('.deb')), 'files'], staging);
  const server = join(staging, 'files/usr/sbin/nats-server');
  // Fails where the C library is too old for it.
  run(server, ['--version']);
  renameSync(server, binary);
}

function install(mirror) {
  mkdirSync(folder, { recursive: true });
  const staging = mkdtempSync(join(folder, 'install-'));
  try {
    unpack(mirror, staging);
    return true;
  } catch (error) {
    console.error(`Could not get nats-server from Debian ${RELEASE}: ${(error.stderr || error.message).trim()}`);
    console.error('The tests need nats-server 2.14 or later. Try again, or put one on PATH.');
    return false;
  } finally {
    rmSync(staging, { recursive: true, force: true });
  }
}

if (!existsSync(binary)) mirrors().some(install);
