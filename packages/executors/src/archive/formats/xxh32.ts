// xxHash32 with seed 0, the checksum of lz4 frames.

const [P1, P2, P3, P4, P5] = [2654435761, 2246822519, 3266489917, 668265263, 374761393];
const STRIPE_BYTES = 16;

export class Xxh32 {
  private lanes: [number, number, number, number] = [(P1 + P2) | 0, P2 | 0, 0, -P1 | 0];
  private rest = Buffer.alloc(0);
  private length = 0;

  update(chunk: Uint8Array): this {
    const data = this.rest.length === 0 ? chunk : Buffer.concat([this.rest, chunk]);
    const view = new DataView(data.buffer, data.byteOffset, data.length);
    const end = data.length - (data.length % STRIPE_BYTES);
    let [a, b, c, d] = this.lanes;
    for (let at = 0; at < end; at += STRIPE_BYTES) {
      a = mix(a, view.getInt32(at, true), P2, 13, P1);
      b = mix(b, view.getInt32(at + 4, true), P2, 13, P1);
      c = mix(c, view.getInt32(at + 8, true), P2, 13, P1);
      d = mix(d, view.getInt32(at + 12, true), P2, 13, P1);
    }
    this.lanes = [a, b, c, d];
    this.rest = Buffer.from(data.subarray(end));
    this.length += chunk.length;
    return this;
  }

  digest(): number {
    const [a, b, c, d] = this.lanes;
    const start = this.length < STRIPE_BYTES ? P5 : rotate(a, 1) + rotate(b, 7) + rotate(c, 12) + rotate(d, 18);
    let hash = (start + this.length) | 0;
    let at = 0;
    for (; at + 4 <= this.rest.length; at += 4) hash = mix(hash, this.rest.readInt32LE(at), P3, 17, P4);
    for (const byte of this.rest.subarray(at)) hash = mix(hash, byte, P5, 11, P1);
    hash = Math.imul(hash ^ (hash >>> 15), P2);
    hash = Math.imul(hash ^ (hash >>> 13), P3);
    return (hash ^ (hash >>> 16)) >>> 0;
  }
}

export function xxh32(data: Uint8Array): number {
  return new Xxh32().update(data).digest();
}

function mix(hash: number, input: number, before: number, bits: number, after: number): number {
  return Math.imul(rotate((hash + Math.imul(input, before)) | 0, bits), after);
}

function rotate(value: number, bits: number): number {
  return (value << bits) | (value >>> (32 - bits));
}
