import { createHmac } from "node:crypto";

export interface KnownKey {
  type: string;
  key: Buffer;
  revoked: boolean;
}

/** The keys that the text of a `known_hosts` file has for a server. Certificate authorities are left out. */
export function knownKeys(file: string, host: string, port: number): KnownKey[] {
  const name = (port === 22 ? host : `[${host}]:${port}`).toLowerCase();
  return file.split("\n").flatMap((line) => {
    const fields = line.trim().split(/\s+/);
    const marker = fields[0]?.startsWith("@") ? fields.shift() : undefined;
    const [hosts, type, key] = fields;
    if (!hosts || !type || !key || hosts.startsWith("#") || marker === "@cert-authority") return [];
    return covers(hosts, name) ? [{ type, key: Buffer.from(key, "base64"), revoked: marker === "@revoked" }] : [];
  });
}

export function checkHostKey(known: KnownKey[], offered: Buffer): "known" | "unknown" | "changed" | "revoked" {
  const same = known.filter(({ key }) => key.equals(offered));
  if (same.some(({ revoked }) => revoked)) return "revoked";
  if (same.length > 0) return "known";
  return known.some(({ revoked }) => !revoked) ? "changed" : "unknown";
}

function covers(hosts: string, name: string): boolean {
  if (hosts.startsWith("|1|")) {
    const [salt = "", hash] = hosts.slice(3).split("|");
    return createHmac("sha1", Buffer.from(salt, "base64")).update(name).digest("base64") === hash;
  }
  const matching = hosts.split(",").filter((pattern) => wildcards(pattern.replace(/^!/, "")).test(name));
  return matching.length > 0 && !matching.some((pattern) => pattern.startsWith("!"));
}

function wildcards(pattern: string): RegExp {
  const source = pattern
    .replace(/[^\w*?]/g, "\\$&")
    .replace(/\*+/g, ".*")
    .replaceAll("?", ".");
  return new RegExp(`^${source}$`, "i");
}
