import { describe, expect, it } from 'vitest';
import { KiB, seededBytes, sha256Hex } from '../support/data.js';
import { jetStreamApi } from '../support/jetstream.js';
import { namesOf, sharedServer, testStores } from './fixture.js';

const shared = sharedServer();
const BYTES = seededBytes(300 * KiB);

async function bucketWithLimit(max_consumers: number, timeout?: number) {
  const bucket = await (await testStores(shared.server, { timeout })).create(shared.newName());
  await bucket.put('x', BYTES);
  const stream = `OBJ_${bucket.name}`;
  const { config } = await jetStreamApi(shared.connection, `STREAM.INFO.${stream}`);
  await jetStreamApi(shared.connection, `STREAM.UPDATE.${stream}`, { ...config, max_consumers });
  return { bucket, stream };
}

describe("a stream's limit on consumers", () => {
  it('makes a burst of gets and listings take turns', async () => {
    const { bucket } = await bucketWithLimit(4);
    const reads = Array.from({ length: 20 }, () =>
      Promise.all([bucket.getBytes('x').then(sha256Hex), bucket.list().then(namesOf)]),
    );
    expect(await Promise.all(reads)).toEqual(Array(20).fill([sha256Hex(BYTES), ['x']]));
  });

  it('is named when no place comes free within the time-out', async () => {
    const { bucket, stream } = await bucketWithLimit(1, 2000);
    await jetStreamApi(shared.connection, `CONSUMER.CREATE.${stream}.other`, {
      stream_name: stream,
      config: { durable_name: 'other', ack_policy: 'none' },
    });
    await expect(bucket.getBytes('x')).rejects.toMatchObject({
      code: 'QUOTA_EXCEEDED',
      message: expect.stringContaining('max_consumers'),
    });
    await jetStreamApi(shared.connection, `CONSUMER.DELETE.${stream}.other`);
    expect(sha256Hex(await bucket.getBytes('x'))).toBe(sha256Hex(BYTES));
  });
});
