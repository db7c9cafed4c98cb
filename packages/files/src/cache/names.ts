/** Returns the variables that a text names. A bare word counts, since `printenv X` and `process.env.X` have no `$`. */
export function namedIn(text: string, names: string[]): string[] {
  const isWordAt = (at: number): boolean => /\w/.test(text[at] ?? "");
  return names.filter((name) => {
    for (let at = text.indexOf(name); at >= 0 && at < text.length; at = text.indexOf(name, at + 1))
      if (!isWordAt(at - 1) && !isWordAt(at + name.length)) return true;
    return false;
  });
}
