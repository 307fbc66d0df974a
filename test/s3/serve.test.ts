import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { Agent } from 'node:https';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readGatewayConfig } from '../../src/cli/gateway-config.js';
import { openSession } from '../../src/s3/index.js';
import { commandLine, parseLines } from '../support/cli.js';
import { codeOf } from '../support/data.js';
import { testServer } from '../support/jetstream.js';
import { Bucket, KEYS, s3Code, sdk } from './fixture.js';

async function started(cli: ReturnType<typeof commandLine>, line: string, env = {}) {
  const { child, outcome } = cli.start(`serve --listen 0 ${line}`.trim(), { env });
  const failed = outcome.then(({ stderr }) => [`It ended: ${stderr}`]);
  const printed = String((await Promise.race([once(child.stdout, 'data'), failed]))[0]);
  expect(printed).toMatch(/https?:\/\/127\.0\.0\.1:\d+/);
  const stop = () => {
    child.kill('SIGTERM');
    return outcome;
  };
  return { url: /http[^"\s]+/.exec(printed)![0], stop };
}

test('serve needs a key, listens on loopback, logs each request and stops on a signal', async () => {
  const cli = commandLine();
  expect(await cli.run('serve --listen 0')).toMatchObject({ code: 2, stderr: expect.stringContaining('without keys') });
  const { accessKey, secretKey } = KEYS.ann;
  const { url, stop } = await started(cli, '', { CHUNKJET_ACCESS_KEY: accessKey, CHUNKJET_SECRET_KEY: secretKey });
  await sdk(url).createBucket({ Bucket });
  const { code, stderr } = await stop();
  expect([code, stderr]).toEqual([0, expect.stringMatching(/ default\/ANN CreateBucket \/b\/? 200 in=0 out=0 /)]);
  expect(stderr).not.toContain(secretKey);
});

test('serve --config gives each tenant its NATS account, over TLS', async () => {
  const cli = commandLine();
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -out cert -keyout key';
  const words = [...request.split(' '), '-addext', 'subjectAltName=IP:127.0.0.1'];
  execFileSync('openssl', words, { cwd: cli.folder, stdio: 'pipe' });
  const keys = [KEYS.ann, KEYS.bob];
  const accounts = keys.map(({ user }) => `${user} { jetstream: enabled, users: [{ user: ${user}, password: p }] }`);
  const server = await testServer({ config: `accounts { ${accounts.join('\n')} }` });
  const tenants = keys.map((key) => ({
    name: key.user,
    store: server.url,
    nats: { user: key.user, password: 'p' },
    keys: [key],
  }));
  cli.write('gateway.json', JSON.stringify({ tls: { cert: 'cert', key: 'key' }, tenants }));
  const { url, stop } = await started(cli, '--config gateway.json --json');
  const ca = cli.read('cert');
  const [ann, bob] = keys.map((key) => sdk(url, key, { requestHandler: { httpsAgent: new Agent({ ca }) } }));
  await ann.createBucket({ Bucket });
  const access = { endpoint: url, bucket: Bucket, accessKey: 'ANN', secretKey: KEYS.ann.secretKey };
  expect(await codeOf(openSession(access))).toBe('NO_SERVER');
  await (await openSession({ ...access, ca })).upload('k', 'private');
  expect(await (await ann.getObject({ Bucket, Key: 'k' })).Body!.transformToString()).toBe('private');
  expect(await s3Code(bob.getObject({ Bucket, Key: 'k' }))).toBe('NoSuchBucket');
  const { code, stderr } = await stop();
  expect([code, parseLines(stderr).at(-1)]).toMatchObject([0, { tenant: 'bob', status: 404 }]);
});

test('the file of settings is read as editors save it, and its mistakes are named without their values', async () => {
  const cli = commandLine();
  const read = (content: string | Buffer) => {
    cli.write('gateway.json', content);
    return readGatewayConfig(join(cli.folder, 'gateway.json'));
  };
  const text = JSON.stringify({ tenants: [{ name: 'café', store: 'data', keys: [KEYS.reader] }] }, null, 2);
  const expected = { tenants: [{ name: 'café', store: join(cli.folder, 'data'), keys: [KEYS.reader] }] };
  const windows = `\ufeff${text.replaceAll('\n', '\r\n')}`;
  for (const saved of [text, windows, Buffer.from(windows, 'utf16le'), Buffer.from(text, 'utf16le').swap16()])
    expect(await read(saved)).toEqual(expected);
  const seed = `SU${'A'.repeat(56)}`;
  const tenants = [seed, 'user.nk'].map((nkey) => ({ name: nkey, store: 'nats://h', nats: { nkey }, keys: [] }));
  expect((await read(JSON.stringify({ tenants }))).tenants).toMatchObject([
    { store: 'nats://h', nats: { nkey: seed } },
    { nats: { nkey: join(cli.folder, 'user.nk') } },
  ]);
  const mistakes: [string | Buffer, RegExp][] = [
    [Buffer.from(text, 'latin1'), /Save it as UTF-8/],
    [text.replace('"roles"', '"role"'), /keys\[0\]\.role" is not a setting/],
    [text.replace('"rex-secret"', '5'), /keys\[0\]\.secretKey must be a string/],
    [text.replace('"rex-secret"', 'rex-secret'), /JSON is not valid/],
    [text.replace('"data",', '"data"'), /not valid at line 6/],
    [text.replace('"data"', '"D:\\temp"'), /store has a control character/],
    ['', /there is nothing/],
    [text.replace('"user"', '"roles": [], "user"'), /"roles" is given twice/],
  ];
  for (const [content, message] of mistakes) {
    const error = await read(content).catch((error) => error);
    expect(error.message).toMatch(message);
    expect(error.message).not.toContain('rex-secret');
  }
});
