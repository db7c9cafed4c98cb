// biome-ignore-all lint/suspicious/noArrayIndexKey: a cell is known by its place alone
import { type ReactNode, useMemo } from "react";
import { counted } from "../format.ts";
import { rowsOf } from "./csv.ts";

const MAX_ROWS = 500;
const MAX_COLUMNS = 50;

export function TableView({ text, isCut }: { text: string; isCut: boolean }): ReactNode {
  const [head = [], ...body] = useMemo(() => rowsOf(text, isCut), [text, isCut]);
  const rows = body.slice(0, MAX_ROWS);
  const width = Math.max(head.length, ...rows.map((row) => row.length));
  const columns = Array.from({ length: Math.min(width, MAX_COLUMNS) }, (_, index) => index);
  return (
    <>
      <table className="data-table tabular-nums">
        <thead className="sticky top-0 bg-sunken">
          <tr>
            {columns.map((column) => (
              <th key={column}>{head[column]}</th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row, index) => (
            <tr key={index}>
              {columns.map((column) => (
                <td key={column} className="h-7 whitespace-pre py-1">
                  {row[column]}
                </td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
      {(body.length > rows.length || width > columns.length) && (
        <p className="border-t px-3 py-2 text-soft text-xs">
          These are the first {counted(rows.length, "row")} and {counted(columns.length, "column")}.
        </p>
      )}
    </>
  );
}
