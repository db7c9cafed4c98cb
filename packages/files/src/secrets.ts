import { open } from "node:fs/promises";
import type { SecretPlaces } from "./entry.ts";
import { NotStorable } from "./errors.ts";

export interface FileSecret extends Pick<SecretPlaces, "label" | "check"> {
  bytes: Buffer;
}

/** Each place is recorded, so a secret such as "1" in a large table would take more room than the table. */
const MAX_PLACES = 100_000;

/** Replaces the secrets in one file with asterisks, piece by piece, and notes where they stood. */
export class SecretMasker {
  /** A secret may cross the edge of a piece, so each piece is read with this many bytes on either side. */
  readonly margin: number;
  readonly #path: string;
  readonly #secrets: FileSecret[];
  readonly #offsets = new Map<FileSecret, number[]>();

  constructor(path: string, secrets: FileSecret[]) {
    this.#path = path;
    this.#secrets = secrets;
    this.margin = Math.max(0, ...secrets.map(({ bytes }) => bytes.length - 1));
  }

  /** `window` begins at `position` in the file. Only a secret that begins from `start` up to `end` is noted. */
  mask(window: Buffer, position: number, start: number, end: number): void {
    const spans: [from: number, to: number][] = [];
    for (const secret of this.#secrets) {
      for (let at = window.indexOf(secret.bytes); at >= 0; at = window.indexOf(secret.bytes, at + 1)) {
        spans.push([at, at + secret.bytes.length]);
        if (position + at >= start && position + at < end) this.#note(secret, position + at);
      }
    }
    for (const [from, to] of spans) window.fill("*", from, to);
  }

  #note(secret: FileSecret, offset: number): void {
    const offsets = this.#offsets.get(secret) ?? [];
    this.#offsets.set(secret, offsets);
    if (offsets.push(offset) > MAX_PLACES)
      throw new NotStorable(`${this.#path} holds a secret in more than ${MAX_PLACES} places; exclude that file`);
  }

  places(): SecretPlaces[] | undefined {
    if (this.#offsets.size === 0) return undefined;
    const places = Array.from(this.#offsets, ([{ label, check, bytes }, offsets]) => ({
      label,
      check,
      length: bytes.length,
      offsets,
    }));
    return places.sort((a, b) => (a.check < b.check ? -1 : 1));
  }
}

/** Reads what a file has where a secret stood when it was stored. */
export async function readPlace(
  path: string | Buffer,
  { label, check, length, offsets }: SecretPlaces,
): Promise<FileSecret> {
  const file = await open(path);
  try {
    return { label, check, bytes: (await file.read(Buffer.alloc(length), 0, length, offsets[0])).buffer };
  } finally {
    await file.close();
  }
}
