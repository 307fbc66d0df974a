export const FINGERPRINT_BYTES: number = 32;

const WORDS = FINGERPRINT_BYTES / 4;
const ENTRIES_PER_PAGE = 4096;

/** Fingerprints with eight flag bits each, in typed arrays: about 42 bytes an entry. */
export class FingerprintSet {
  /** Entries in the order of arrival, in pages so that growing copies none of them. */
  readonly #pages: { words: Int32Array; flags: Uint8Array }[] = [];
  /** Open addressing: an entry's number plus one, or 0. */
  #slots = new Uint32Array(16);
  #size = 0;

  get size(): number {
    return this.#size;
  }

  /** How many fingerprints came before this one; -1 if it is not in the set. */
  indexOf(bytes: Buffer, offset = 0): number {
    return (this.#slots[this.#slotOf(bytes, offset)] as number) - 1;
  }

  /** The flags of the fingerprint at `offset` in `bytes`; 0 if it is not in the set. */
  flags(bytes: Buffer, offset = 0): number {
    const entry = this.indexOf(bytes, offset);
    return entry < 0 ? 0 : (this.#pageOf(entry).flags[entry % ENTRIES_PER_PAGE] as number);
  }

  /** Sets flags, adding the fingerprint if it is new, and returns those it had before. */
  mark(bytes: Buffer, flags = 1, offset = 0): number {
    const slot = this.#slotOf(bytes, offset);
    const known = (this.#slots[slot] as number) - 1;
    const entry = known < 0 ? this.#append(bytes, offset, slot) : known;
    const page = this.#pageOf(entry);
    const before = page.flags[entry % ENTRIES_PER_PAGE] as number;
    page.flags[entry % ENTRIES_PER_PAGE] = before | flags;
    return before;
  }

  /** How many fingerprints have the flag `having` and not the flag `lacking`. */
  count(having: number, lacking: number): number {
    let found = 0;
    for (const page of this.#pages) {
      for (const flags of page.flags) if ((flags & (having | lacking)) === having) found++;
    }
    return found;
  }

  #pageOf(entry: number): { words: Int32Array; flags: Uint8Array } {
    return this.#pages[Math.floor(entry / ENTRIES_PER_PAGE)] as { words: Int32Array; flags: Uint8Array };
  }

  #slotOf(bytes: Buffer, offset: number): number {
    const mask = this.#slots.length - 1;
    for (let slot = bytes.readInt32LE(offset + 4) & mask; ; slot = (slot + 1) & mask) {
      const entry = (this.#slots[slot] as number) - 1;
      if (entry < 0) return slot;
      const { words } = this.#pageOf(entry);
      const base = (entry % ENTRIES_PER_PAGE) * WORDS;
      let word = 0;
      while (word < WORDS && words[base + word] === bytes.readInt32LE(offset + word * 4)) word++;
      if (word === WORDS) return slot;
    }
  }

  #append(bytes: Buffer, offset: number, slot: number): number {
    const entry = this.#size++;
    this.#makeRoomFor(entry);
    const { words } = this.#pageOf(entry);
    const base = (entry % ENTRIES_PER_PAGE) * WORDS;
    for (let word = 0; word < WORDS; word++) words[base + word] = bytes.readInt32LE(offset + word * 4);
    this.#slots[slot] = entry + 1;
    if (this.#size * 3 > this.#slots.length * 2) this.#rehash();
    return entry;
  }

  #makeRoomFor(entry: number): void {
    const number = Math.floor(entry / ENTRIES_PER_PAGE);
    const old = this.#pages[number];
    if (old && entry % ENTRIES_PER_PAGE < old.flags.length) return;
    // The first page starts tiny, since most sets hold one small object's chunks.
    const capacity = entry === 0 ? 2 : Math.min(ENTRIES_PER_PAGE, entry * 8);
    const page = { words: new Int32Array(capacity * WORDS), flags: new Uint8Array(capacity) };
    if (old) {
      page.words.set(old.words);
      page.flags.set(old.flags);
    }
    this.#pages[number] = page;
  }

  #rehash(): void {
    const slots = new Uint32Array(this.#slots.length * 2);
    const mask = slots.length - 1;
    for (let entry = 0; entry < this.#size; entry++) {
      let slot = (this.#pageOf(entry).words[(entry % ENTRIES_PER_PAGE) * WORDS + 1] as number) & mask;
      while (slots[slot] !== 0) slot = (slot + 1) & mask;
      slots[slot] = entry + 1;
    }
    this.#slots = slots;
  }
}
