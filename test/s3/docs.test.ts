import { execFile } from 'node:child_process';
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';
import { readGatewayConfig } from '../../src/cli/gateway-config.js';
import { scratchDirectory } from '../support/data.js';
import { bytesOf } from '../support/spied-store.js';
import { KEYS, sampleTar, serve } from './fixture.js';

const root = join(import.meta.dirname, '../..');
const page = readFileSync(join(root, 'docs/s3.md'), 'utf8');
const blocks = (language: string) =>
  [...page.matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms'))].map(([, body]) => body!);

test('the programs in docs/s3.md work in order', async () => {
  const { url, store } = await serve();
  const [cwd, tar] = [scratchDirectory(), sampleTar(3)];
  writeFileSync(join(cwd, 'app.tar'), tar);
  // With these, imports resolve as they do in the package itself.
  for (const name of ['package.json', 'dist', 'node_modules']) symlinkSync(join(root, name), join(cwd, name));
  writeFileSync(join(cwd, 'page.js'), blocks('js').join('\n').replaceAll('http://127.0.0.1:9000', url));
  const env = {
    HOME: cwd,
    AWS_ACCESS_KEY_ID: KEYS.ann.accessKey,
    AWS_SECRET_ACCESS_KEY: KEYS.ann.secretKey,
    AWS_EC2_METADATA_DISABLED: 'true',
  };
  expect((await promisify(execFile)(process.execPath, ['page.js'], { cwd, env })).stdout).toBe('true\n');
  const bucket = await store.bucket('builds');
  tar.write('patched', 4096);
  expect(String(await bytesOf(bucket, 'hello.txt'))).toBe('Hello');
  expect(tar.equals(await bytesOf(await bucket.snapshots.open('release'), 'app/app.tar'))).toBe(true);
});

test('the file of settings in docs/s3.md is accepted', async () => {
  const path = join(scratchDirectory(), 'gateway.json');
  writeFileSync(path, blocks('json')[0]!);
  expect((await readGatewayConfig(path)).tenants.map(({ name }) => name)).toEqual(['acme', 'globex']);
});
