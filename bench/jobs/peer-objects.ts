import { createReadStream, createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { type ObjectStore, type ObjectStoreOptions, Objm, setSha256Backend } from '@nats-io/obj';
import { connect, type NatsConnection } from '@nats-io/transport-node';
import { job } from '../harness/job.js';
import { timed } from '../harness/timing.js';
import { MiB } from '../harness/units.js';
import { type SmallObjects, type Transfer, timeSmallPuts } from './workloads.js';

interface Server {
  store: string;
  allowBatched?: boolean;
}

async function withPeer<Result>(
  { store, allowBatched }: Server,
  work: (bucket: ObjectStore, connection: NatsConnection) => Promise<Result>,
): Promise<Result> {
  setSha256Backend('native');
  const connection = await connect({ servers: store });
  try {
    return await work(
      await new Objm(connection).create('peer', { allowBatched } as Partial<ObjectStoreOptions>),
      connection,
    );
  } finally {
    await connection.close();
  }
}

export const peerPutFile = job(import.meta.url, 'peerPutFile', ({ name, path, ...server }: Transfer & Server) =>
  withPeer(server, (bucket) =>
    timed(async () => {
      await bucket.put({ name }, ReadableStream.from(createReadStream(path, { highWaterMark: MiB })));
    }),
  ),
);

export const peerGetFile = job(import.meta.url, 'peerGetFile', ({ name, path, store }: Transfer) =>
  withPeer({ store }, (bucket) =>
    timed(async () => pipeline((await bucket.get(name))!.data, createWriteStream(path, { highWaterMark: 4 * MiB }))),
  ),
);

/** The peer leaves a consumer behind for each get, and from nats-server 2.15 a stream has room for only 1,000 by default. */
async function allowConsumers(bucket: ObjectStore, connection: NatsConnection, count: number): Promise<void> {
  const { config } = (await bucket.status()).streamInfo;
  const settings = JSON.stringify({ ...config, max_consumers: count });
  const reply = await connection.request(`$JS.API.STREAM.UPDATE.${config.name}`, settings);
  const { error } = reply.json<{ error?: { description: string } }>();
  if (error) throw new Error(`The peer's limit on consumers cannot be raised: ${error.description}`);
}

export const peerPutSmall = job(import.meta.url, 'peerPutSmall', ({ store, count }: SmallObjects) =>
  withPeer({ store }, async (bucket, connection) => {
    await allowConsumers(bucket, connection, 2 * count);
    return timeSmallPuts(
      count,
      (name, bytes) => bucket.putBlob({ name }, bytes),
      (name) => bucket.getBlob(name),
    );
  }),
);
