import { MASK } from "@millrace/model";

const NOTHING = Buffer.alloc(0);
const MASK_BYTES = Buffer.from(MASK);

/** Masks secrets in a stream of bytes, also when one is split across two writes. */
export class Masker {
  readonly #secrets: Buffer[];
  #held: Buffer = NOTHING;

  constructor(secrets: string[]) {
    const distinct = [...new Set(secrets)].filter((secret) => secret !== "");
    this.#secrets = distinct.map((secret) => Buffer.from(secret)).sort((a, b) => b.length - a.length);
  }

  /** Returns the first index at or after `from` where the rest of the data could be the start of a secret. */
  #unfinished(data: Buffer, from: number): number {
    const longest = this.#secrets[0]?.length ?? 0;
    for (let at = Math.max(from, data.length - longest + 1); at < data.length; at += 1) {
      const rest = data.length - at;
      const begins = (secret: Buffer): boolean =>
        secret.length > rest && secret[0] === data[at] && secret.compare(data, at, data.length, 0, rest) === 0;
      if (this.#secrets.some(begins)) return at;
    }
    return data.length;
  }

  #mask(data: Buffer, isLast: boolean): Buffer {
    const parts: Buffer[] = [];
    const searches = this.#secrets.map((secret) => ({ secret, at: data.indexOf(secret) }));
    let from = 0;
    let limit = isLast ? data.length : this.#unfinished(data, 0);
    for (;;) {
      let first: (typeof searches)[number] | undefined;
      for (const search of searches) {
        if (search.at !== -1 && search.at < from) search.at = data.indexOf(search.secret, from);
        if (search.at !== -1 && search.at < (first?.at ?? limit)) first = search;
      }
      if (!first) break;
      parts.push(data.subarray(from, first.at), MASK_BYTES);
      from = first.at + first.secret.length;
      if (from > limit) limit = this.#unfinished(data, from);
    }
    this.#held = limit === data.length ? NOTHING : Buffer.from(data.subarray(limit));
    const rest = data.subarray(from, limit);
    return parts.length === 0 ? rest : Buffer.concat([...parts, rest]);
  }

  /** Returns what is safe to pass on so far. */
  write(data: Buffer): Buffer {
    if (this.#secrets.length === 0) return data;
    return this.#mask(this.#held.length === 0 ? data : Buffer.concat([this.#held, data]), false);
  }

  end(): Buffer {
    return this.#held.length === 0 ? NOTHING : this.#mask(this.#held, true);
  }
}
