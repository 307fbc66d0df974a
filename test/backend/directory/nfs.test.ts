import { describe, expect, it } from 'vitest';
import { codeOf } from '../../support/data.js';
import { intercept, jittery, nfsClient, seededRandom } from '../../support/file-faults.js';
import { SimulatedDisk, systemError } from '../../support/simulated-disk.js';
import { backendConformance } from '../conformance.js';
import { ACTIONS, expectRecoverable, KEY, open, preparedDisk, ROOT, set, text, textAt } from './simulated.js';

let stores = 0;
backendConformance('directory over simulated NFS', async () => {
  const disk = new SimulatedDisk();
  const random = seededRandom(stores++);
  const mount = () => open(nfsClient(disk, random).files);
  return { backend: await mount(), reopen: mount };
});

describe('over simulated NFS', () => {
  it.each(Object.entries(ACTIONS))('"%s" is reported as done when every change is retransmitted', async (_, action) => {
    const { disk, backend } = await preparedDisk();
    const twice = intercept(disk, (call) => call.run().then(call.run));
    expect(await (await action.arrange(await open(twice)))()).toBe(true);
    expect(await action.look(backend)).toBe(action.to);
    await expectRecoverable(disk);
  });

  it.each([1, 2, 3])('no revision is replaced twice and no read goes back (seed %i)', async (seed) => {
    const { disk, backend } = await preparedDisk();
    const random = seededRandom(seed);
    const clients = [0, 1, 2, 3].map(() => nfsClient(disk, random));
    const won: number[] = [];
    let latest = 0;
    await set(backend, 0);
    const racing = clients.map(async ({ files }) => {
      const { records, tidy } = await open(jittery(files, random));
      for (let round = 0; round < 40; round++) {
        const floor = latest;
        const record = (await records.read(KEY))!;
        const count = Number(record.value);
        expect(count).toBeGreaterThanOrEqual(floor);
        if (await records.write(KEY, text(count + 1), record.revision)) won.push(count + 1);
        latest = Math.max(latest, count, ...won);
        if (round % 8 === 0) await tidy(Number.POSITIVE_INFINITY);
      }
    });
    await Promise.all(racing);
    expect(won.length).toBeGreaterThan(20);
    expect(new Set(won).size).toBe(won.length);
    expect(await textAt(backend)).toBe(String(latest));
    for (const fault of Object.keys(clients[0]!.fired)) {
      expect(
        clients.some(({ fired }) => fired[fault as keyof typeof fired] > 0),
        fault,
      ).toBe(true);
    }
    await expectRecoverable(disk);
  });

  it('a destroyed store is empty, though its listing still shows what it held', async () => {
    const { disk, backend } = await preparedDisk();
    const cached = await disk.list(ROOT);
    await backend.destroy();
    const stale = intercept(disk, async (call) =>
      call.operation === 'list' && call.path === ROOT ? cached : call.run(),
    );
    const again = await open(stale);
    await again.prepare();
    expect(await again.records.write('a/b', Buffer.from('new'), undefined)).toBeDefined();
  });

  it('a handle that stays stale is an error, never an absent record', async () => {
    const { disk, backend } = await preparedDisk();
    await set(backend, 'there');
    const stale = intercept(disk, (call) =>
      call.path.includes('.rec') ? Promise.reject(systemError('ESTALE')) : call.run(),
    );
    expect(await codeOf((await open(stale)).records.read(KEY))).toBe('IO');
  });
});
