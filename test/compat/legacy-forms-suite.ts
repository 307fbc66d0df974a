import { createHash } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { codeOf } from '../support/data.js';
import type { ServerOptions } from '../support/nats-server.js';
import { namesOf, sharedServer } from './fixture.js';

const CONTENT = 'content 1';
const HASH = createHash('sha256').update(CONTENT).digest();
const STRICT_DIGEST = `SHA-256=${HASH.toString('base64url')}=`;

interface Form {
  name?: string;
  spelling?: string;
  fields?: object;
  expected?: object;
}

const FORMS: Record<string, Form> = {
  'a name in standard base64': { name: '???>>>', spelling: 'Pz8/Pj4+' },
  'a name in Latin-1': { name: 'é', spelling: '6Q==' },
  'an unpadded name': { name: 'a', spelling: 'YQ' },
  'an unpadded name in Latin-1': { name: 'é', spelling: '6Q' },
  'a lower-case digest label': { fields: { digest: STRICT_DIGEST.replace('SHA', 'sha') } },
  'an unpadded digest': { fields: { digest: STRICT_DIGEST.slice(0, -1) } },
  'a digest in standard base64': { fields: { digest: `SHA-256=${HASH.toString('base64')}` } },
  'a digest in hex': { fields: { digest: `SHA-256=${HASH.toString('hex')}` } },
  'an mtime in the year 1': { fields: { mtime: '0001-01-01T00:00:00Z' } },
  'an empty mtime': { fields: { mtime: '' } },
  'null headers and metadata': { fields: { headers: null, metadata: null }, expected: { headers: {}, metadata: {} } },
  'bare header values': { fields: { headers: { A: 'b' } }, expected: { headers: { A: ['b'] } } },
  'wrapped headers': { fields: { headers: { inner: { A: ['b', 'c'] } } }, expected: { headers: { A: ['b', 'c'] } } },
  'empty metadata': { fields: { metadata: {} } },
  'a null link': { fields: { options: { link: null } } },
};

/** What other clients have left in real buckets. */
export function legacyFormsSuite(serverOptions?: ServerOptions): void {
  describe('records of other clients', () => {
    const shared = sharedServer(serverOptions);
    const publish = (bucket: { name: string }, subject: string, payload: string | object) =>
      shared.connection.request(
        `$O.${bucket.name}.${subject}`,
        typeof payload === 'string' ? payload : JSON.stringify(payload),
      );

    async function plant(
      bucket: { name: string },
      { name = 'abc', spelling = 'YWJj', fields }: Form,
      nuid = 'PLANTED',
    ) {
      await publish(bucket, `C.${nuid}`, CONTENT);
      const record = { name, bucket: bucket.name, nuid, size: CONTENT.length, chunks: 1, digest: STRICT_DIGEST };
      await publish(bucket, `M.${spelling}`, { ...record, ...fields });
      return name;
    }

    it('uses a digest that differs between the two base64 alphabets', () => {
      expect(HASH.toString('base64')).toMatch(/[+/]/);
    });

    it.each(Object.entries(FORMS))('reads, finds, overwrites, renames and deletes %s', async (_, form) => {
      for (const change of ['overwrite', 'rename', 'delete']) {
        const bucket = await shared.newBucket();
        const name = await plant(bucket, form);
        const info = await bucket.info(name);
        expect(info).toMatchObject({ name, kind: 'standard', digest: STRICT_DIGEST, ...form.expected });
        expect(Math.abs(info.mtime.getTime() - Date.now())).toBeLessThan(60_000);
        expect(await bucket.list()).toEqual([info]);
        expect(await bucket.getString(name)).toBe(CONTENT);
        expect(await codeOf(bucket.put(name, 'new', { ifAbsent: true }))).toBe('CONFLICT');
        if (change === 'overwrite') await bucket.put(name, 'new', { ifRevision: info.revision });
        else if (change === 'rename') await bucket.update(name, { name: 'renamed' });
        else await bucket.delete(name);
        const left = await Promise.all(
          (await bucket.list()).map(async (each) => [each.name, await bucket.getString(each.name)]),
        );
        expect(left).toEqual({ overwrite: [[name, 'new']], rename: [['renamed', CONTENT]], delete: [] }[change]);
        expect(Object.values(await shared.subjects(bucket, 'M'))).toEqual([1]);
        expect(Object.keys(await shared.subjects(bucket, 'C'))).toHaveLength(left.length);
      }
    });

    it('takes the newest of several spellings, and clears them all with a write', async () => {
      const bucket = await shared.newBucket();
      await plant(bucket, { name: 'é', spelling: 'w6k=' }, 'OLDER');
      await plant(bucket, { name: 'é', spelling: '6Q==' }, 'NEWER');
      expect([await bucket.info('é'), ...(await bucket.list())]).toMatchObject([{ nuid: 'NEWER' }, { nuid: 'NEWER' }]);
      expect(await bucket.sweep({ idle: 0 })).toMatchObject({ chunkSubjects: 0 });
      await bucket.delete('é');
      expect(Object.values(await shared.subjects(bucket, 'M'))).toEqual([1]);
      expect(await shared.subjects(bucket, 'C')).toEqual({});
    });

    it('does not mistake one name for another that shares a spelling', async () => {
      const bucket = await shared.newBucket();
      await bucket.put('é', 'accent');
      expect(await codeOf(bucket.info('Ã©'))).toBe('OBJECT_NOT_FOUND');
      await bucket.put('Ã©', 'mojibake');
      expect(await bucket.getString('é')).toBe('accent');
      const other = await shared.newBucket();
      await plant(other, { name: 'Ã©', spelling: 'w6k=' });
      expect(await codeOf(other.put('é', 'accent'))).toBe('INVALID_NAME');
      await plant(other, { name: Buffer.from('абв').toString('latin1'), spelling: '0LDQsdCy' });
      expect(await codeOf(other.put('абв', 'spelled in one way only'))).toBe('INVALID_NAME');
      expect(await other.getString('Ã©')).toBe(CONTENT);
    });

    it('reads a link with no nuid, the wrong bucket and no rollup, and rewrites it strictly', async () => {
      const [bucket, other] = [await shared.newBucket(), await shared.newBucket()];
      await other.put('target', 'far');
      const link = { name: 'abc', bucket: other.name, options: { link: { bucket: other.name, name: 'target' } } };
      await publish(bucket, 'M.YWJj', { name: 'abc', deleted: true, digest: '' });
      await publish(bucket, 'M.YWJj', link);
      expect(await bucket.list({ includeDeleted: true })).toMatchObject([{ bucket: bucket.name, kind: 'link' }]);
      expect((await bucket.update('abc', { description: 'mended' })).nuid).toMatch(/^\w{22}$/);
      expect(await bucket.getString('abc')).toBe('far');
      expect(Object.values(await shared.subjects(bucket, 'M'))).toEqual([1]);
    });

    it('does not bring back an older record when it deletes from a full bucket', async () => {
      const bucket = await shared.newBucket();
      await plant(bucket, {});
      await publish(bucket, 'M.YWJj', { name: 'abc', nuid: 'PLANTED', size: CONTENT.length, chunks: 1 });
      await bucket.configure({ maxBytes: (await bucket.status()).size + 1 });
      await bucket.delete('abc');
      expect(await bucket.list()).toEqual([]);
    });

    it.each(['{"name":', '{"name":"abc","nuid":">","chunks":1}'])(
      'reports %s, lists past it, and replaces or deletes it',
      async (garbage) => {
        const bucket = await shared.newBucket();
        await bucket.put('good', 'content');
        const reported: string[] = [];
        const list = async () => namesOf(await bucket.list({ onUnreadable: (error) => reported.push(error.message) }));
        await publish(bucket, 'M.YWJj', garbage);
        expect(await list()).toEqual(['good']);
        expect([await codeOf(bucket.get('abc')), await codeOf(bucket.sweep({ idle: 0 }))]).toEqual([
          'DAMAGED',
          'DAMAGED',
        ]);
        await bucket.put('abc', 'mended');
        expect(await list()).toEqual(['abc', 'good']);
        await publish(bucket, 'M.YWJj', garbage);
        await bucket.delete('abc');
        expect(await list()).toEqual(['good']);
        expect(reported).toEqual([expect.stringContaining('"abc"')]);
        expect(await bucket.getString('good')).toBe('content');
      },
    );

    it('reads ranges of an object whose chunks differ in size', async () => {
      const bucket = await shared.newBucket();
      for (const chunk of ['0', '1234', '56', '789']) await publish(bucket, 'C.UNEVEN', chunk);
      await publish(bucket, 'M.YWJj', {
        name: 'abc',
        nuid: 'UNEVEN',
        size: 10,
        chunks: 4,
        options: { max_chunk_size: 4 },
      });
      for (let offset = 0; offset < 10; offset++) {
        expect(await bucket.getString('abc', { range: { offset, length: 3 } })).toBe(
          '0123456789'.slice(offset, offset + 3),
        );
      }
    });

    it('refuses bytes that do not match their record', async () => {
      const bucket = await shared.newBucket();
      const read = async (fields: object, nuid: string) =>
        codeOf(bucket.getString(await plant(bucket, { fields }, nuid)));
      expect(await read({ digest: `SHA-256=${'A'.repeat(43)}=` }, 'A')).toBe('DAMAGED');
      expect(await read({ size: 3 }, 'B')).toBe('DAMAGED');
      expect(await read({ size: 30, chunks: 2 }, 'C')).toBe('DAMAGED');
      await publish(bucket, 'C.D', 'x');
      expect(await read({ size: CONTENT.length + 1, chunks: 2 }, 'D')).toBe('DAMAGED');
      expect(await read({ digest: 'MD5=abc' }, 'E')).toBe('UNSUPPORTED_FORMAT');
    });

    it('sweeps only chunks that are idle and that no record names', async () => {
      const bucket = await shared.newBucket();
      await bucket.put('kept', 'content');
      await publish(bucket, 'C.ORPHAN', 'left behind');
      await publish(bucket, 'C.*', 'not a token');
      expect(await bucket.sweep({ idle: 60_000 })).toEqual({ chunkSubjects: 0, bytes: 0 });
      expect(await bucket.sweep({ idle: 0, dryRun: true })).toEqual({ chunkSubjects: 1, bytes: 11 });
      expect(await bucket.sweep({ idle: 0 })).toEqual({ chunkSubjects: 1, bytes: 11 });
      expect(await bucket.sweep({ idle: 0 })).toEqual({ chunkSubjects: 0, bytes: 0 });
      expect(await bucket.getString('kept')).toBe('content');
    });

    it('lists an extended object, and says where to read it', async () => {
      const bucket = await shared.newBucket();
      await plant(bucket, { fields: { options: { link: { bucket: bucket.name } } } }, `cj1${'0'.repeat(29)}`);
      expect(await bucket.list()).toMatchObject([{ kind: 'extended', link: undefined }]);
      await expect(bucket.get('abc')).rejects.toMatchObject({
        code: 'WRONG_KIND',
        message: expect.stringContaining('full library'),
      });
      expect(await codeOf(bucket.linkStore('abc', bucket))).toBe('CONFLICT');
    });
  });
}
