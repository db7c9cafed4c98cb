import type { Entry } from "@millrace/files";

/** This is the limit that Linux has. */
const MAX_LINKS = 40;

/**
 * Follows the links in a path through the stored entries alone, and returns what it leads to. It never looks at a disk.
 * `rootEnding` is how the folder's own path ends on every worker, by which an absolute link into it is known.
 */
export function followLinks(entries: Map<string, Entry>, path: string, rootEnding: string): Entry | undefined {
  const ahead = path.split("/");
  let reached: string[] = [];
  let links = 0;
  for (let name = ahead.shift(); name !== undefined; name = ahead.shift()) {
    if (name === "" || name === ".") continue;
    if (name === "..") {
      if (reached.pop() === undefined) return undefined;
      continue;
    }
    const entry = entries.get([...reached, name].join("/"));
    if (entry?.kind === "file") return ahead.length === 0 ? entry : undefined;
    if (entry?.kind === "folder") {
      reached.push(name);
      continue;
    }
    if (!entry || ++links > MAX_LINKS) return undefined;
    let { target } = entry;
    if (target.startsWith("/")) {
      const at = `${target}/`.indexOf(`${rootEnding}/`);
      if (at < 0) return undefined;
      target = target.slice(at + rootEnding.length);
      reached = [];
    }
    ahead.unshift(...target.split("/"));
  }
  return entries.get(reached.join("/"));
}
