import { isCount, isText, listOf, oneOf, optional } from '../../base/stored-json.js';
import { tokenOf } from '../../manifest/node.js';
import type { Transaction } from '../../store/edits/transaction.js';
import { parseRoles } from '../auth/principals.js';
import { checkAccess, WriteGuard } from '../objects/access.js';
import { factsOf } from '../objects/attributes.js';
import { clone } from '../objects/clone.js';
import { checkBatch, described, locate, writerOf } from './locate.js';
import { splitPayload } from './pieces.js';
import { finish, pendingOf } from './sessions.js';
import {
  exactly,
  maybeCount,
  maybeFields,
  maybeFlag,
  maybeText,
  maybeTexts,
  TARGET,
  type VerbContext,
  type VerbTable,
} from './verb.js';

type Edits = 'write' | 'write-chunks' | 'copy-range' | 'remove' | 'truncate' | 'update';

const isVersion = exactly({ version: maybeText, token: maybeText });
const isPiece = exactly({
  length: isCount,
  fingerprint: maybeText,
  sent: optional(oneOf('raw', 'zstd')),
  compressedLength: maybeCount,
});

export const EDITS: VerbTable<Edits | 'new' | 'probe' | 'commit' | 'abort' | 'clone' | 'delete'> = {
  new: {
    writes: true,
    args: {
      name: isText,
      fork: maybeText,
      from: optional((from) => from === 'current' || from === 'nothing' || isVersion(from)),
      overwrite: maybeFlag,
      ifAbsent: maybeFlag,
      ifVersion: maybeText,
    },
    async run(context, { name: given, fork, from = 'current', ...conditions }) {
      const { call, session } = context;
      const name = session.prefix + given;
      const writer = await writerOf(context, name, fork);
      const guard = new WriteGuard(call.principal, undefined);
      await guard.begin(writer.catalog, name);
      const old = typeof from === 'object' ? (await locate(context, { name: given, fork, ...from })).info : undefined;
      const start = typeof from === 'object' ? { version: old?.version } : from;
      const options = { ...conditions, from: start, check: guard.check, creator: call.principal.user };
      const transaction = await writer.begin(name, options);
      const base = from === 'current' ? guard.current : old;
      // Going back to an older version must not take the name's present restriction with it.
      if (base && guard.current) guard.inherit(guard.current);
      if (base) guard.inherit(base);
      const id = await call.shared.sessions.hold(session, { kind: 'object', transaction, guard, base });
      return { transaction: id, size: transaction.size };
    },
  },

  probe: {
    writes: true,
    args: { fingerprints: listOf(isText), transaction: maybeText },
    async run({ call, session }, { fingerprints, transaction: id }) {
      checkBatch(fingerprints, call.shared.limits.chunksPerRequest);
      const asked = id === undefined ? call.store : pendingOf(session, id, 'object').transaction;
      return { present: await asked.probe(fingerprints) };
    },
  },

  write: {
    writes: true,
    takesPayload: true,
    args: { transaction: isText, offset: maybeCount, insert: maybeFlag, boundaries: optional(listOf(isCount)) },
    run: (context, { transaction: id, offset, insert, boundaries }) =>
      edit(context, id, (transaction) => {
        checkBatch(boundaries ?? [], context.call.shared.limits.chunksPerRequest);
        if (offset === undefined) return transaction.append(context.payload, { boundaries });
        return transaction[insert ? 'insert' : 'write'](offset, context.payload, { boundaries });
      }),
  },

  'write-chunks': {
    writes: true,
    takesPayload: true,
    args: { transaction: isText, offset: maybeCount, pieces: listOf(isPiece) },
    run: (context, { transaction: id, offset, pieces }) =>
      edit(context, id, (transaction) => {
        checkBatch(pieces, context.call.shared.limits.chunksPerRequest);
        return transaction.writePieces(() => splitPayload(pieces, context.payload), offset);
      }),
  },

  'copy-range': {
    writes: true,
    args: {
      transaction: isText,
      offset: maybeCount,
      source: exactly({ ...TARGET, offset: maybeCount, length: maybeCount }),
    },
    run: (context, { transaction: id, offset, source }) =>
      edit(context, id, async (transaction, guard) => {
        const item = await locate(context, source);
        guard.inherit(item.info);
        await transaction.copyItem(item, { offset: source.offset ?? 0, length: source.length }, offset);
      }),
  },

  remove: {
    writes: true,
    args: { transaction: isText, offset: isCount, length: isCount },
    run: (context, { transaction: id, offset, length }) =>
      edit(context, id, (transaction) => transaction.remove(offset, length)),
  },

  truncate: {
    writes: true,
    args: { transaction: isText, size: isCount },
    run: (context, { transaction: id, size }) => edit(context, id, (transaction) => transaction.truncate(size)),
  },

  update: {
    writes: true,
    args: { transaction: isText, contentType: maybeText, metadata: maybeFields, roles: maybeTexts },
    run: (context, { transaction: id, roles, ...metadata }) =>
      edit(context, id, async (transaction, guard) => {
        const parsed = roles && parseRoles(roles);
        await transaction.update(metadata);
        guard.roles = parsed ?? guard.roles;
      }),
  },

  commit: {
    writes: true,
    args: { transaction: isText },
    async run({ call, session }, { transaction: id }) {
      const { transaction, guard, base } = pendingOf(session, id, 'object');
      const info = await finish(session, id, () =>
        transaction.commitWith((content) => {
          const facts = base?.token === tokenOf(content.root) ? factsOf(base) : {};
          return { attributes: guard.attributes(content, facts) };
        }),
      );
      return described(call, info);
    },
  },

  abort: {
    writes: true,
    args: { transaction: isText },
    async run({ session }, { transaction: id }) {
      const { transaction } = pendingOf(session, id, 'object', 'snapshot');
      await finish(session, id, () => transaction.abort());
      return {};
    },
  },

  clone: {
    writes: true,
    args: { source: exactly(TARGET), name: isText, fork: maybeText, roles: maybeTexts },
    async run(context, { source, name: given, fork, roles }) {
      const { call, session } = context;
      const name = session.prefix + given;
      const { catalog } = await writerOf(context, name, fork);
      const guard = new WriteGuard(call.principal, roles && parseRoles(roles));
      return described(call, await clone(call.principal, await locate(context, source), { catalog, name, guard }));
    },
  },

  delete: {
    writes: true,
    args: { name: isText, fork: maybeText },
    async run(context, { name: given, fork }) {
      const { principal } = context.call;
      const name = context.session.prefix + given;
      const writer = await writerOf(context, name, fork);
      await writer.delete(name, { check: (info) => checkAccess(principal, info), creator: principal.user });
      return {};
    },
  },
};

async function edit(
  { session }: VerbContext,
  id: string,
  change: (transaction: Transaction, guard: WriteGuard) => Promise<void>,
): Promise<{ size: number }> {
  const { transaction, guard } = pendingOf(session, id, 'object');
  await change(transaction, guard);
  return { size: transaction.size };
}
