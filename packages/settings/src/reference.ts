import { type Audience, flagOf, variableOf } from "./declaration.ts";
import { type Described, describeSettings } from "./settings.ts";

const headings: [Audience, string][] = [
  ["all", "Every command"],
  ["server", "API and workers"],
  ["api", "API"],
  ["worker", "Workers"],
  ["limits", "Limits"],
];

function row(setting: Described): string {
  const code = (names: string[]): string => names.map((name) => `\`${name}\``).join(", ");
  const others = [
    ...(setting.variables ?? []),
    ...(setting.flags ?? []),
    ...(setting.keys ?? []),
    ...Object.keys(setting.switchedKeys ?? {}),
  ];
  const about = setting.secret ? `${setting.about} (secret)` : setting.about;
  return `| ${code([variableOf(setting), flagOf(setting)])} | ${setting.shownDefault} | ${about} | ${code(others)} |`;
}

/** The tables of the reference page. */
export function settingsTables(): string {
  const all = describeSettings();
  const tables = headings.map(([audience, heading]) => [
    `## ${heading}\n`,
    "| Variable, flag | Default | Meaning | Also read as |",
    "| --- | --- | --- | --- |",
    ...all.filter((setting) => setting.audience === audience).map(row),
  ]);
  return `${tables.map((lines) => lines.join("\n")).join("\n\n")}\n`;
}
