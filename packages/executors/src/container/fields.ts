import { isJsonObject, type Json, UserError } from "@millrace/model";
import { z } from "zod";
import type { Context } from "../executor.ts";
import { resolvePath } from "../shared/files.ts";
import { listOf, oneOf, parsed, text } from "../shared/settings.ts";

// Settings that `container` and the docker executor have in common.

/** A list of `NAME=value`, a list of maps, or a map. */
export const environment = z.preprocess(
  (written: Json) =>
    [written].flat().flatMap((item) => {
      if (!isJsonObject(item)) return [item];
      return Object.entries(item).map(([name, value]) =>
        typeof (value ?? "") === "object" ? value : `${name}=${value ?? ""}`,
      );
    }),
  listOf(text),
);

/** Later lists win. */
export function mergeEnvironments(...lists: (string[] | undefined)[]): string[] {
  return [...new Map(lists.flatMap((list) => list ?? []).map((pair) => [pair.split("=", 1)[0], pair])).values()];
}

export function stepEnvironment({ stepEnv }: Context): string[] {
  return Object.entries(stepEnv).map(([name, value]) => `${name}=${value}`);
}

export const pullPolicy = z.preprocess(
  (value) => (/^true$/i.test(String(value)) ? "always" : /^false$/i.test(String(value)) ? "never" : value || "missing"),
  oneOf("always", "missing", "never"),
);

export const volume = parsed((written) => {
  if (/^[^:]+:[^:]+(:(ro|rw))?$/.test(written)) return written;
  throw new UserError(`must be SOURCE:TARGET, with :ro or :rw if you like, and not "${written}"`);
});

/** Makes a source that is a path absolute. Any other names a volume. */
export function bindOf(written: string, context: Context): string {
  return written.replace(/^[/~.][^:]*/, (source) => resolvePath(context.workingDir, source, context));
}

export interface Port {
  /** Such as `80/tcp`. */
  inside: string;
  published?: { HostIp: string; HostPort: string };
}

export const port = parsed((written): Port => {
  const match = /^(?:(?:([\d.]+|\[[\da-f:]+\]):)?(\d*):)?(\d+)(?:\/(tcp|udp|sctp))?$/i.exec(written.trim());
  const [, address = "0.0.0.0", outside, inside, protocol = "tcp"] = match ?? [];
  if (inside === undefined || Math.max(Number(inside), Number(outside ?? 0)) > 65535) {
    throw new UserError(
      `must be like 80, 8080:80 or 127.0.0.1:8080:80, with /tcp, /udp or /sctp if you like, and not "${written}"`,
    );
  }
  const published = outside === undefined ? undefined : { HostIp: address.replace(/[[\]]/g, ""), HostPort: outside };
  return { inside: `${inside}/${protocol.toLowerCase()}`, published };
});
