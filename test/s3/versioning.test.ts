import { setTimeout } from 'node:timers/promises';
import type { S3 } from '@aws-sdk/client-s3';
import { expect, test } from 'vitest';
import { intercepted } from '../support/damage.js';
import { memoryBackend } from '../support/memory-backend.js';
import { memoryStore, onEachBackend, testStore } from '../support/stores.js';
import { Bucket, raw, s3Code, serve } from './fixture.js';

const Key = 'k';

function actions(s3: S3) {
  return {
    turn: (Status: 'Enabled' | 'Suspended') => s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status } }),
    put: async (Body: string, name = Key) => (await s3.putObject({ Bucket, Key: name, Body })).VersionId,
    remove: (VersionId?: string) => s3.deleteObject({ Bucket, Key, VersionId }),
    async listed() {
      const { Versions = [], DeleteMarkers = [] } = await s3.listObjectVersions({ Bucket });
      return [Versions, DeleteMarkers].map((list) => list.map(({ VersionId }) => VersionId));
    },
  };
}

onEachBackend('a versioned bucket', (backend) => {
  test('keeps versions and delete markers through collections, until each is deleted by its id', async () => {
    const { s3, url, store, read, keys } = await serve(await testStore(await backend.location(), { workers: 0 }));
    const { turn, put, remove, listed } = actions(s3);
    expect([await put('overwritten'), await put('zero')]).toEqual([undefined, undefined]);
    await turn('Enabled');
    const [one, two] = [await put('one'), await put('two')];
    const marker = await remove();
    await store.gc({ grace: 0 });
    expect([marker.DeleteMarker, await keys(), await s3Code(read(Key))]).toEqual([true, [], 'NoSuchKey']);
    expect(await listed()).toEqual([[two, one, 'null'], [marker.VersionId]]);
    expect(`${await read(Key, { VersionId: one })} ${await read(Key, { VersionId: 'null' })}`).toBe('one zero');
    expect(await raw(url, 'GET', '/b/k', { query: { versionId: marker.VersionId! } })).toMatchObject({
      code: 'MethodNotAllowed',
      headers: { 'x-amz-delete-marker': 'true', 'last-modified': expect.stringContaining('GMT') },
    });
    expect(await s3Code(s3.deleteObject({ Bucket, Key, IfMatch: '*' }))).toBe('PreconditionFailed');
    expect(await s3Code(s3.deleteBucket({ Bucket }))).toBe('BucketNotEmpty');

    await remove(marker.VersionId);
    expect((await s3.headObject({ Bucket, Key })).VersionId).toBe(two);
    await remove(two);
    await store.gc({ grace: 0 });
    expect([String(await read(Key)), await s3Code(read(Key, { VersionId: two }))]).toEqual(['one', 'NoSuchVersion']);
    const copy = await s3.copyObject({ Bucket, Key, CopySource: 'b/k?versionId=null' });
    expect([copy.CopySourceVersionId, String(await read(Key))]).toEqual(['null', 'zero']);
    const Objects = [copy.VersionId, 'null', one].map((VersionId) => ({ Key, VersionId }));
    await s3.deleteObjects({ Bucket, Delete: { Objects } });
    expect(await listed()).toEqual([[], []]);
    await s3.deleteBucket({ Bucket });
  });
});

test('while versioning is suspended, each write replaces the null version', async () => {
  const { s3, store, read } = await serve();
  const { turn, put, remove, listed } = actions(s3);
  const status = async () => (await s3.getBucketVersioning({ Bucket })).Status;
  expect(await status()).toBeUndefined();
  await turn('Suspended');
  expect([await status(), await put('old'), await put('older')]).toEqual(['Suspended', 'null', 'null']);
  expect((await store.gc({ grace: 0 })).versions).toBe(1);
  await turn('Enabled');
  const kept = await put('kept');
  await turn('Suspended');
  await put('a');
  await put('b');
  await store.gc({ grace: 0 });
  expect([await listed(), String(await read(Key))]).toEqual([[['null', kept], []], 'b']);
  await remove();
  expect(await listed()).toEqual([[kept], ['null']]);
  await remove('null');
  expect(String(await read(Key))).toBe('kept');
});

test('versions are listed in pages, by key and newest first', async () => {
  const { s3, bucket } = await serve();
  const { turn, put } = actions(s3);
  await turn('Enabled');
  const [a1, a2, c1] = [await put('x', 'a'), await put('x', 'a'), await put('x', 'c')];
  const c2 = (await bucket.put('c', 'from the library')).version;
  await put('x', 'b/1');
  await put('x', 'b/2');
  const seen = [];
  for (let page: any = { IsTruncated: true }; page.IsTruncated; ) {
    const markers = { KeyMarker: page.NextKeyMarker, VersionIdMarker: page.NextVersionIdMarker };
    page = await s3.listObjectVersions({ Bucket, Delimiter: '/', MaxKeys: 1, ...markers });
    seen.push(page.CommonPrefixes?.[0].Prefix ?? [page.Versions[0].VersionId, page.Versions[0].IsLatest]);
  }
  expect(seen).toEqual([[a2, true], [a1, false], 'b/', [c2, true], [c1, false]]);
});

test('versions of one key that are deleted at the same time stay deleted', async () => {
  let delays = 0;
  const uneven = (call: string) => call === 'records.write' && setTimeout((delays++ * 7) % 5);
  const { s3, url, read } = await serve(await memoryStore(intercepted(memoryBackend(), uneven)));
  const { turn, put, remove, listed } = actions(s3);
  await turn('Enabled');
  const kept = await put('kept');
  for (let round = 0; round < 4; round++) {
    const ids = [await put('a'), await put('b'), await put('c'), await put('d')];
    await Promise.all(ids.reverse().map((id, index) => setTimeout(index * round * 2).then(() => remove(id))));
    expect([await listed(), String(await read(Key))]).toEqual([[[kept], []], 'kept']);
  }
  expect((await raw(url, 'DELETE', '/b/k', { query: { versionId: '日\n' } })).status).toBe(204);
});
