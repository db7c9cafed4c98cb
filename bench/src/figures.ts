export function percentile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.ceil(share * values.length) - 1] ?? Number.NaN;
}

export function median(values: number[]): number {
  return percentile(values, 0.5);
}

export async function secondsOf(work: () => Promise<unknown>): Promise<number> {
  const began = performance.now();
  await work();
  return (performance.now() - began) / 1000;
}

/** Takes each measure in turn, round after round, so that a slow minute of the machine hits all alike. */
export async function interleaved(rounds: number, measures: (() => Promise<number>)[]): Promise<number[]> {
  const samples = measures.map((): number[] => []);
  for (let round = 0; round < rounds; round += 1)
    for (const [index, measure] of measures.entries()) samples[index]?.push(await measure());
  return samples.map(median);
}

export function times<T>(count: number, make: (index: number) => T): T[] {
  return Array.from({ length: count }, (_, index) => make(index));
}

export function table(heading: string[], rows: string[][]): string {
  return [heading, heading.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |\n`).join("");
}

export function against(ratio: number, most: number): string {
  return `${ratio.toFixed(2)} (${ratio <= most ? "goal" : "**misses**"} ${most})`;
}

export function ms(seconds: number, decimals = 1): string {
  return `${(seconds * 1000).toFixed(decimals)} ms`;
}
