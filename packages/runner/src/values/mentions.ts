/** What a text seems to refer to. It errs on the side of too much, and evaluates nothing. */
export interface Mentions {
  names: Set<string>;
  /** For each `${HEAD.member…}` and `${steps.HEAD.member…}`, the members by head. */
  members: Map<string, Set<string>>;
}

export function mentionsIn(text: string): Mentions {
  const mentions: Mentions = { names: new Set(), members: new Map() };
  if (!text.includes("$")) return mentions;
  for (const [, name = ""] of text.matchAll(/\$(?:\{(?:[#!]|env\.|params\.)?)?([A-Za-z_]\w*|\d+)/g)) {
    mentions.names.add(name);
  }
  for (const [, head = "", member = ""] of text.matchAll(/\$\{(?:steps\.(?=[\w-]+\.outputs\.))?([\w-]+)\.(\w+)/g)) {
    mentions.members.set(head, (mentions.members.get(head) ?? new Set()).add(member));
  }
  return mentions;
}
