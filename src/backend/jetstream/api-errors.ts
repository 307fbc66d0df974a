import { ChunkjetError, type ErrorCode, quote } from '../../base/errors.js';

/** The error in a JetStream reply. */
export interface ApiError {
  code: number;
  err_code?: number;
  description?: string;
}

export const NO_MESSAGE: number = 10037;
export const SEQUENCE_NOT_FOUND: number = 10043;
export const DELETE_FAILED: number = 10057;
export const STREAM_NAME_IN_USE: number = 10058;
export const STREAM_NOT_FOUND: number = 10059;
export const CONSUMER_NOT_FOUND: number = 10014;
export const TOO_MANY_CONSUMERS: number = 10026;
export const WRONG_LAST_SEQUENCE: number = 10071;
const STORE_FAILED = 10077;

export const BUCKET_STREAM_PREFIX: string = 'OBJ_';

/**
 * No cluster, not the leader, stream offline, consumer offline, the same message in flight, another write to the
 * subject in flight, ingest queue full.
 */
const PASSING = new Set([10008, 10009, 10118, 10119, 10158, 10164, 10167]);

const KINDS: [codes: number[], code: ErrorCode, advice: string][] = [
  [[10039, 10076], 'NO_JETSTREAM', 'Enable JetStream for this account.'],
  [[10002, 10027, 10113, 10122], 'QUOTA_EXCEEDED', 'Delete something, or raise the JetStream limits of the account.'],
  [
    [TOO_MANY_CONSUMERS],
    'QUOTA_EXCEEDED',
    'Read or watch less at once, or raise max_consumers of the stream or the account.',
  ],
  [[10023, 10028, 10047], 'STORE_FULL', 'Delete something, or give JetStream more storage.'],
  [[10054, 10097], 'PAYLOAD_LIMIT', "Raise the stream's max_msg_size, or send smaller chunks."],
  [[10005, 10074], 'UNSUPPORTED', 'Ask for replicas and a placement that these servers can provide.'],
  [[10052, 10065], 'INVALID_ARGUMENT', 'Change the settings.'],
];

export function isPassing({ code, err_code = 0, description = '' }: ApiError): boolean {
  if (code === 429 || PASSING.has(err_code)) return true;
  // A server that is shutting down or stepping down reports that under whatever it was asked to do.
  return code >= 500 && /\b(closed|not leader|shutting down|temporarily)\b/i.test(description);
}

function describe(stream: string): string {
  return stream.startsWith(BUCKET_STREAM_PREFIX)
    ? `bucket ${quote(stream.slice(BUCKET_STREAM_PREFIX.length))}`
    : `stream ${stream}`;
}

export function missingStream(stream: string): ChunkjetError {
  return stream.startsWith(BUCKET_STREAM_PREFIX)
    ? new ChunkjetError('BUCKET_NOT_FOUND', `The ${describe(stream)} does not exist.`)
    : new ChunkjetError('STORE_NOT_FOUND', `The store's ${describe(stream)} does not exist. Was the store destroyed?`);
}

export function readOnlyMirror(stream: string): ChunkjetError {
  return new ChunkjetError('READ_ONLY', `The ${describe(stream)} is a mirror. Write to the bucket that it mirrors.`);
}

export function noJetStream(location: string, domain: string | undefined): ChunkjetError {
  return new ChunkjetError(
    'NO_JETSTREAM',
    domain === undefined
      ? `The NATS server at ${location} has no JetStream for this account. Start it with -js, or enable JetStream for the account.`
      : `No JetStream answers for the domain ${quote(domain)} at ${location}. Check its name and the leaf node connection.`,
  );
}

/** Gives the server's refusal a stable code. */
export function refusal(error: ApiError, stream: string): ChunkjetError {
  const { err_code = 0, description = 'no reason given' } = error;
  const failure = (code: ErrorCode, message: string): ChunkjetError =>
    new ChunkjetError(code, message, { cause: error });
  const refused = `JetStream refused a request${stream && ` for the ${describe(stream)}`}: ${description} (${err_code}).`;
  if (err_code === STREAM_NOT_FOUND) return missingStream(stream);
  if (err_code === 10109 || /\bsealed\b/.test(description)) {
    return failure('SEALED', `The ${describe(stream)} is sealed, so it can never be changed.`);
  }
  if (err_code === STORE_FAILED && /maximum (bytes|messages)/.test(description)) {
    return stream.startsWith(BUCKET_STREAM_PREFIX)
      ? failure('BUCKET_FULL', `The ${describe(stream)} is full (${description}). Delete objects, or raise its limit.`)
      : failure(
          'STORE_FULL',
          `The store is full: ${stream} is at its limit. Delete and collect, or raise its max_bytes.`,
        );
  }
  if (/no space left|disk quota/.test(description))
    return failure('STORE_FULL', `${refused} Free some of the server's disk.`);
  if (/not permitted/.test(description))
    return failure('PERMISSION_DENIED', `${refused} The stream's settings forbid it.`);
  const [, code = 'IO', advice = "See the server's log."] = KINDS.find(([codes]) => codes.includes(err_code)) ?? [];
  return failure(code, `${refused} ${advice}`);
}
