export interface Bars {
  title: string;
  /** Seconds, by contender. */
  values: Record<string, number>;
}

const [WIDTH, LEFT, LONGEST, ROW] = [640, 96, 470, 20];
const COLOURS: Record<string, string> = { Millrace: "#1f6feb", Dagu: "#8c959f" };

/** An SVG with a group of bars for each workload, each on a scale of its own. */
export function plot(groups: Bars[]): string {
  const shapes: string[] = [];
  let y = 4;
  for (const { title, values } of groups) {
    y += ROW;
    shapes.push(`<text x="12" y="${y}" font-weight="600">${title}</text>`);
    const most = Math.max(...Object.values(values));
    for (const [name, seconds] of Object.entries(values)) {
      const length = Math.round((seconds / most) * LONGEST);
      y += ROW;
      shapes.push(
        `<text x="12" y="${y}">${name}</text>`,
        `<rect x="${LEFT}" y="${y - 12}" width="${length}" height="15" rx="2" fill="${COLOURS[name] ?? "#d0d7de"}"/>`,
        `<text x="${LEFT + length + 6}" y="${y}">${seconds.toFixed(1)} s</text>`,
      );
    }
    y += ROW / 2;
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y + 4}" font-family="sans-serif" font-size="13" fill="#1f2328">
<title>Seconds for each workload; shorter is better</title>
<rect width="100%" height="100%" fill="#fff"/>
${shapes.join("\n")}
</svg>
`;
}
