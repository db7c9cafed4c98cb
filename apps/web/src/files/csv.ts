import Papa from "papaparse";

/** Papa's own guess takes the comma in a file with semicolons and decimal commas. The first row has no numbers. */
function delimiterOf(text: string): string {
  const firstLine = /[^\r\n]+/.exec(text.replace(/"[^"]*"/g, "-"))?.[0] ?? "";
  const count = (delimiter: string): number => firstLine.split(delimiter).length;
  return [",", ";", "\t", "|"].reduce((best, each) => (count(each) > count(best) ? each : best));
}

/** The last row of a text that was cut may be a part of one, so it is left out. */
export function rowsOf(text: string, isCut: boolean): string[][] {
  const { data } = Papa.parse<string[]>(text, { delimiter: delimiterOf(text), skipEmptyLines: true });
  return isCut && data.length > 1 ? data.slice(0, -1) : data;
}
