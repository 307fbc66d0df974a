import { createHmac } from 'node:crypto';
import { quote } from '../../base/errors.js';
import { type S3Code, S3Error } from '../errors.js';
import type { Exchange } from '../http/exchange.js';
import { LIMITS } from '../limits.js';
import type { Principal } from './principals.js';
import {
  ALGORITHM,
  formatTime,
  parseTime,
  Signer,
  sameSignature,
  UNSIGNED_PAYLOAD,
  uriEncodePath,
} from './signature.js';

/** Who signed a request, and what its body is to be checked against. */
export interface Credentials {
  principal: Principal;
  payloadHash: string;
  chain: { signer: Signer; signature: string } | undefined;
}

interface Claim {
  credential: string | undefined;
  signedHeaders: string | undefined;
  signature: string | undefined;
  time: string;
  payloadHash: string;
  /** The code for a claim that cannot be parsed. */
  malformed: S3Code;
}

export const LEGACY_PARAMETERS: string[] = ['AWSAccessKeyId', 'Expires', 'Signature'];

export function authenticate(exchange: Exchange, principals: Map<string, Principal>): Credentials {
  const { query, request } = exchange;
  if (request.headers.authorization !== undefined) return verify(exchange, headerClaim(exchange), principals);
  if (query.has('X-Amz-Algorithm')) return verify(exchange, queryClaim(exchange), principals);
  if (query.has('AWSAccessKeyId')) return verifyLegacyLink(exchange, principals);
  throw new S3Error('AccessDenied', 'The request is not signed.');
}

function headerClaim({ request: { headers } }: Exchange): Claim {
  const { authorization = '', date = '' } = headers;
  if (!authorization.startsWith(`${ALGORITHM} `)) throw wrongVersion();
  const field = (name: string): string | undefined => new RegExp(`[ ,]${name}=([^ ,]+)`).exec(authorization)?.[1];
  const time = String(headers['x-amz-date'] ?? (Date.parse(date) ? formatTime(new Date(date)) : date));
  const skew = Math.abs(Date.now() - parseTime(time));
  if (Number.isNaN(skew)) throw new S3Error('AccessDenied', 'A valid x-amz-date or Date header is required.');
  if (skew > LIMITS.clockSkewMs)
    throw new S3Error('RequestTimeTooSkewed', "The request's time is more than 15 minutes from the gateway's.");
  const payloadHash = headers['x-amz-content-sha256'];
  if (typeof payloadHash !== 'string') throw new S3Error('InvalidRequest', 'x-amz-content-sha256 is required.');
  const [credential, signedHeaders, signature] = ['Credential', 'SignedHeaders', 'Signature'].map(field);
  return { credential, signedHeaders, signature, time, payloadHash, malformed: 'AuthorizationHeaderMalformed' };
}

function queryClaim({ query }: Exchange): Claim {
  const field = (name: string): string | undefined => query.get(`X-Amz-${name}`);
  const malformed = 'AuthorizationQueryParametersError';
  if (field('Algorithm') !== ALGORITHM) throw wrongVersion();
  const [time = '', expires = '', payloadHash = UNSIGNED_PAYLOAD] = ['Date', 'Expires', 'Content-Sha256'].map(field);
  const start = parseTime(time);
  if (Number.isNaN(start) || !/^\d+$/.test(expires) || Number(expires) > LIMITS.presignedSeconds)
    throw new S3Error(malformed, 'X-Amz-Date must be a time, and X-Amz-Expires at most a week of seconds.');
  if (start > Date.now() + LIMITS.clockSkewMs) throw new S3Error('AccessDenied', 'Request is not valid yet');
  checkExpiry(start + Number(expires) * 1000);
  const [credential, signedHeaders, signature] = ['Credential', 'SignedHeaders', 'Signature'].map(field);
  return { credential, signedHeaders, signature, time, payloadHash, malformed };
}

function verify(exchange: Exchange, claim: Claim, principals: Map<string, Principal>): Credentials {
  const { credential = '', signedHeaders = '', signature, time, payloadHash } = claim;
  const [, accessKey, day, region = ''] = /^([^/]+)\/(\d{8})\/([^/]*)\/s3\/aws4_request$/.exec(credential) ?? [];
  const names = signedHeaders.split(';');
  if (accessKey === undefined || day !== time.slice(0, 8) || !signature || !names.includes('host'))
    throw new S3Error(
      claim.malformed,
      "A signature needs a credential for s3 on the request's day, and a signed host.",
    );
  const principal = findPrincipal(principals, accessKey);
  checkAllSigned(exchange, names);
  const signer = new Signer(principal.secretKey, time, region);
  const { method, request } = exchange;
  const query = [...exchange.query].filter(([name]) => name !== 'X-Amz-Signature');
  const headers = names.map((name): [string, string] => [name, [request.headersDistinct[name]].flat().join(',')]);
  // Clients sign either the path as they sent it or its canonical spelling. Both name the same object.
  const matches = [...new Set([exchange.rawPath, uriEncodePath(exchange.path)])].some((path) =>
    sameSignature(signer.signRequest({ method, path, query, headers, payloadHash }), signature),
  );
  if (!matches) throw mismatch();
  return { principal, payloadHash, chain: { signer, signature } };
}

/**
 * `aws s3 presign` of version 1 still makes version 2 links by default. That signature covers less of a request,
 * so it is good for nothing but downloading the one object.
 */
function verifyLegacyLink(exchange: Exchange, principals: Map<string, Principal>): Credentials {
  const { method, query, rawPath } = exchange;
  const others = [...query].filter(([name]) => !LEGACY_PARAMETERS.includes(name)).sort(([a], [b]) => (a < b ? -1 : 1));
  const isDownload = method === 'GET' && /^\/[\w-]+\/./.test(rawPath);
  if (!isDownload || others.some(([name]) => !/^(versionId|response-[a-z-]+)$/.test(name))) throw wrongVersion();
  // The signature does not tell a value that holds a parameter from the two.
  if (others.some(([, value]) => /&(versionId|response-[a-z-]+)=/.test(value))) throw wrongVersion();
  const [accessKey = '', expires = '', signature = ''] = LEGACY_PARAMETERS.map((name) => query.get(name));
  if (!/^\d+$/.test(expires) || Number(expires) - LIMITS.presignedSeconds > (Date.now() + LIMITS.clockSkewMs) / 1000)
    throw new S3Error('AuthorizationQueryParametersError', 'Expires must be a time at most a week from now.');
  checkExpiry(Number(expires) * 1000);
  const principal = findPrincipal(principals, accessKey);
  checkAllSigned(exchange, []);
  const resource = others.length > 0 ? `${rawPath}?${others.map((pair) => pair.join('=')).join('&')}` : rawPath;
  const expected = createHmac('sha1', principal.secretKey).update(`GET\n\n\n${expires}\n${resource}`).digest('base64');
  if (!sameSignature(expected, signature)) throw mismatch();
  return { principal, payloadHash: UNSIGNED_PAYLOAD, chain: undefined };
}

/** Or whoever holds a presigned upload could turn it into a copy of any object. */
function checkAllSigned({ request }: Exchange, signed: string[]): void {
  const unsigned = Object.keys(request.headers).find(
    (name) => /^x-(amz|chunkjet)-/.test(name) && name !== 'x-amz-content-sha256' && !signed.includes(name),
  );
  if (unsigned) throw new S3Error('AccessDenied', `The header ${quote(unsigned)} is not signed.`);
}

function findPrincipal(principals: Map<string, Principal>, accessKey: string): Principal {
  const principal = principals.get(accessKey);
  if (!principal) throw new S3Error('InvalidAccessKeyId', 'The gateway does not know this access key.');
  return principal;
}

function checkExpiry(end: number): void {
  if (end < Date.now()) throw new S3Error('AccessDenied', 'Request has expired');
}

function mismatch(): S3Error {
  return new S3Error('SignatureDoesNotMatch', 'The signature does not match the request. Check the secret key.');
}

/** Clients recognise S3's own wording, and switch to version 4. */
function wrongVersion(): S3Error {
  return new S3Error(
    'InvalidRequest',
    `The authorization mechanism you have provided is not supported. Please use ${ALGORITHM}.`,
  );
}
