import type { RunReport } from "../executor.ts";

/** The backslash is escaped too, so that `C:\new` in a value is not taken for a written line break. */
export function escapeHtml(value: string): string {
  return value.replace(/[&<>"'\\]/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** Keeps the lines of a message, unless it is a whole document. */
export function withLineBreaks(html: string): string {
  return /^\s*<!doctype html/i.test(html) ? html : html.replace(/\r\n?|\n|(\\r)?\\n/g, "<br />");
}

export function reportHtml(run: RunReport, now: Date): string {
  const facts: [string, string][] = [
    ["Run", run.id],
    ["Status", run.status],
    ["Parameters", run.params],
    ["Started", run.startedAt === null ? "" : new Date(run.startedAt).toISOString()],
    ["Reported", now.toISOString()],
  ];
  const steps = run.steps.map(({ name, status, command, error }) => cells("td", name, status, command, error ?? ""));
  return [
    '<!doctype html>\n<html><body style="font-family: sans-serif">',
    `<h2>${escapeHtml(run.name)}</h2>`,
    table(facts.map(([name, value]) => cells("th", name) + cells("td", value))),
    table([cells("th", "Step", "Status", "Command", "Error"), ...steps]),
    "</body></html>",
  ].join("\n");
}

function table(rows: string[]): string {
  const style = "border-collapse: collapse; margin-bottom: 1em";
  return `<table border="1" cellpadding="6" style="${style}">\n${rows.map((row) => `<tr>${row}</tr>\n`).join("")}</table>`;
}

function cells(tag: "th" | "td", ...values: string[]): string {
  return values.map((value) => `<${tag} align="left">${withLineBreaks(escapeHtml(value))}</${tag}>`).join("");
}
