import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { connect } from 'nats';

/** Debian's nats-server, 2.9.10. */
export const OLD_SERVER = '/usr/sbin/nats-server';

export interface ServerOptions {
  /** More lines for the configuration file. */
  config?: string;
  binary?: string;
  /** `false` turns JetStream off. A string is more lines for its block. */
  jetstream?: boolean | string;
  name?: string;
}

export interface NatsServer {
  url: string;
  port: number;
  name: string;
  storeDirectory: string;
  readonly pid: number;
  /** Ends the process at once and keeps its data. */
  kill(): Promise<void>;
  /** Starts it again on the same port and data, after a clean shutdown if it is running. */
  restart(): Promise<void>;
  /** Ends the process and removes its data. */
  stop(): Promise<void>;
}

export interface NatsCluster {
  /** All servers, joined by commas. */
  url: string;
  servers: NatsServer[];
  /** Waits until the stream has a leader, and one other than `former` if that is given. */
  leaderOf(stream: string, former?: NatsServer): Promise<NatsServer>;
  stop(): Promise<void>;
}

const running = new Set<ChildProcess>();
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL');
});

function findBinary(): string {
  const installed = fileURLToPath(new URL('../../.test-server/nats-server', import.meta.url));
  const installer = fileURLToPath(new URL('../../scripts/test-server.js', import.meta.url));
  if (!existsSync(installed)) spawnSync(process.execPath, [installer], { stdio: 'inherit' });
  return existsSync(installed) ? installed : 'nats-server';
}

let foundBinary: string | undefined;

/** Found once: where the installer provides no server, it would otherwise run for every one that is started. */
export function defaultBinary(): string {
  foundBinary ??= findBinary();
  return foundBinary;
}

export async function freePort(): Promise<number> {
  const listener = createServer().listen(0, '127.0.0.1');
  await once(listener, 'listening');
  const { port } = listener.address() as AddressInfo;
  await new Promise((closed) => listener.close(closed));
  return port;
}

function launch(binary: string, configFile: string, port: number): Promise<{ child: ChildProcess; port: number }> {
  const child = spawn(binary, ['-c', configFile, '-a', '127.0.0.1', '-p', String(port)], {
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  running.add(child);
  return new Promise((resolve, reject) => {
    let log: string | undefined = '';
    child.stderr.on('data', (text) => {
      if (log === undefined) return;
      log += text;
      if (!log.includes('Server is ready')) return;
      resolve({ child, port: Number(/client connections on 127\.0\.0\.1:(\d+)/.exec(log)?.[1]) });
      log = undefined;
    });
    child.on('error', (error) =>
      reject(new Error(`Cannot run ${binary}. Put nats-server 2.14 or later on PATH.`, { cause: error })),
    );
    child.on('close', () => {
      running.delete(child);
      reject(new Error(`nats-server did not start:\n${log}`));
    });
  });
}

async function end(child: ChildProcess, signal: NodeJS.Signals): Promise<void> {
  if (!running.has(child)) return;
  child.kill(signal);
  await once(child, 'close');
}

/** Starts a server on a free loopback port, with a store of its own. */
export async function startNatsServer(options: ServerOptions = {}): Promise<NatsServer> {
  const { config = '', binary = defaultBinary(), jetstream = true, name = 'test' } = options;
  const folder = mkdtempSync(join(tmpdir(), 'chunkjet-nats-'));
  const storeDirectory = join(folder, 'store');
  const configFile = join(folder, 'server.conf');
  const block = `jetstream {\nstore_dir: ${JSON.stringify(storeDirectory)}\n${jetstream === true ? '' : jetstream}\n}`;
  writeFileSync(configFile, `server_name: ${name}\n${jetstream === false ? '' : block}\n${config}\n`);
  const removeData = (): void => rmSync(folder, { recursive: true, force: true });
  let { child, port } = await launch(binary, configFile, -1).catch((error) => {
    removeData();
    throw error;
  });
  return {
    url: `nats://127.0.0.1:${port}`,
    port,
    name,
    storeDirectory,
    get pid() {
      return child.pid as number;
    },
    kill: () => end(child, 'SIGKILL'),
    async restart() {
      await end(child, 'SIGINT');
      ({ child } = await launch(binary, configFile, port));
    },
    async stop() {
      await end(child, 'SIGKILL');
      removeData();
    },
  };
}

/** Repeats a JetStream API request until `pick` finds what it wants in the reply. */
async function poll<T>(
  url: string,
  subject: string,
  body: string,
  pick: (reply: string) => T | undefined,
  patience = 60_000,
): Promise<T> {
  const connection = await connect({ servers: url.split(',') });
  let last: string | undefined;
  try {
    for (const deadline = Date.now() + patience; Date.now() < deadline; await setTimeout(100)) {
      const reply = await connection.request(subject, body, { timeout: 500 }).catch(() => undefined);
      last = reply?.string() ?? last;
      const picked = reply && pick(reply.string());
      if (picked) return picked;
    }
    throw new Error(`The cluster gave no useful answer to ${subject}. Its last was ${last}.`);
  } finally {
    await connection.close();
  }
}

/**
 * Starts three servers and waits until they can place a stream on all of them. They do not tell clients of each other,
 * so a client behind a proxy stays there.
 */
export async function startNatsCluster(options: ServerOptions = {}, triesLeft = 2): Promise<NatsCluster> {
  const ports = await Promise.all([freePort(), freePort(), freePort()]);
  const routes = ports.map((port) => `"nats://127.0.0.1:${port}"`).join(',');
  const servers = await Promise.all(
    ports.map((port, index) =>
      startNatsServer({
        ...options,
        name: `node${index}`,
        config: `cluster { name: test, listen: "127.0.0.1:${port}", routes: [${routes}], no_advertise: true }\nserver_tags: [node${index}]\n${options.config ?? ''}`,
      }),
    ),
  );
  const url = servers.map((server) => server.url).join(',');
  const probe = JSON.stringify({ name: 'READY', num_replicas: 3, storage: 'memory' });
  try {
    await poll(url, '$JS.API.STREAM.CREATE.READY', probe, (reply) => !JSON.parse(reply).error, 20_000);
  } catch (error) {
    await Promise.all(servers.map((server) => server.stop()));
    // On a busy machine three new servers now and then fail to form a cluster.
    if (triesLeft === 0) throw error;
    return startNatsCluster(options, triesLeft - 1);
  }
  await poll(url, '$JS.API.STREAM.DELETE.READY', '', (reply) => /"success"|10059/.test(reply));
  return {
    url,
    servers,
    leaderOf(stream, former) {
      const others = servers.filter((server) => server !== former);
      return poll(others.map((server) => server.url).join(','), `$JS.API.STREAM.INFO.${stream}`, '', (reply) =>
        others.find((server) => server.name === JSON.parse(reply).cluster?.leader),
      );
    },
    async stop() {
      await Promise.all(servers.map((server) => server.stop()));
    },
  };
}

/** A hub with the JetStream domain `hub`, and a leaf node with the domain `leaf`. */
export async function startHubAndLeaf(
  hubConfig = '',
): Promise<{ hub: NatsServer; leaf: NatsServer; stop(): Promise<void> }> {
  const port = await freePort();
  const hub = await startNatsServer({
    name: 'hub',
    jetstream: 'domain: hub',
    config: `leafnodes { listen: "127.0.0.1:${port}" }\n${hubConfig}`,
  });
  const leaf = await startNatsServer({
    name: 'leaf',
    jetstream: 'domain: leaf',
    config: `leafnodes { remotes: [{ url: "nats://127.0.0.1:${port}" }] }`,
  });
  await poll(leaf.url, '$JS.hub.API.INFO', '', () => true);
  return {
    hub,
    leaf,
    async stop() {
      await Promise.all([hub.stop(), leaf.stop()]);
    },
  };
}
