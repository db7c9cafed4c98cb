import { posix } from "node:path";
import type { FilePage, FileView } from "@millrace/api";
import { type Area, areaNames, codeOf, formatBytes, messageOf, UserError } from "@millrace/model";
import { connected, findRun } from "../client.ts";
import { Destination } from "../files/destination.ts";
import { type FileSource, openSource } from "../files/source.ts";
import type { Invocation } from "../invocation.ts";
import { Signals } from "../signals.ts";
import { heading, localTime, oneLine, printJson, table, warningLine } from "../terminal.ts";

function failed(verb: string, { path }: FileView, error: unknown): UserError {
  return new UserError(oneLine(`cannot ${verb} ${path}: ${messageOf(error)}`), { cause: error });
}

function describeFiles(files: FileView[]): string {
  const rows = files.map(({ path, size, modifiedAt, target, digest }) => [
    digest === undefined ? "" : formatBytes(size),
    localTime(modifiedAt),
    oneLine(target === undefined ? path : `${path} -> ${target}`),
  ]);
  return table([heading("SIZE", "MODIFIED", "PATH"), ...rows]);
}

async function print(source: FileSource, file: FileView): Promise<void> {
  try {
    for await (const piece of source.read(file)) {
      const error = await new Promise((done) => process.stdout.write(piece, done));
      if (error) throw error;
    }
  } catch (error) {
    // A reader such as `head` has had all that it wants.
    if (codeOf(error) !== "EPIPE") throw failed("print", file, error);
  }
}

/** A link is saved as a copy of its file, since a real one could lead a later write out of the folder. */
async function download(source: FileSource, files: FileView[], destination: Destination): Promise<FileView[]> {
  const saved: FileView[] = [];
  for (const file of files) {
    if (file.digest === undefined) {
      console.error(
        warningLine(`${file.path} is left out: it is a link to ${file.target}, which is not a stored file`),
      );
      continue;
    }
    await destination.save(file, source.read(file)).catch((error) => Promise.reject(failed("download", file, error)));
    saved.push(file);
  }
  return saved;
}

function requireFiles({ files, note, state }: FilePage, path: string, area: Area): void {
  if (files.length > 0) return;
  if (state !== "stored") throw new UserError(oneLine(note ?? state));
  if (path !== "")
    throw new UserError(`the run's ${areaNames[area]} has no file at "${path}"; leave the path out to list them all`);
}

export function artifacts(invocation: Invocation): Promise<number> {
  const { settings, args, json, quiet } = invocation;
  const area: Area = invocation.has("workspace") ? "work" : "artifacts";
  const path = posix.normalize(args[1] ?? "").replace(/^\.\/?$|\/$/, "");
  const folder = invocation.option("output");
  if (folder === "") throw new UserError("-o must name a folder; . is the current one");
  const destination = folder === undefined ? undefined : new Destination(folder);

  const show = async (source: FileSource): Promise<number> => {
    const page = await source.list(path);
    requireFiles(page, path, area);
    if (page.note) console.error(warningLine(page.note));
    const file = page.files.find((each) => each.path === path);
    if (destination) {
      if (file && file.digest === undefined)
        throw failed("download", file, `it is a link to ${file.target}, which is not a stored file`);
      const saved = await download(source, page.files, destination);
      if (json) printJson(saved);
      else if (!quiet) console.log(`Saved ${saved.length} ${saved.length === 1 ? "file" : "files"} to ${folder}.`);
      // A script must not take part of a folder for all of it.
      return page.state === "stored" || file ? 0 : 1;
    }
    if (json) printJson(page.files);
    else if (file) await print(source, file);
    else if (page.files.length > 0) console.log(describeFiles(page.files));
    else if (!quiet) console.error(`Nothing is stored in the run's ${areaNames[area]}.`);
    return 0;
  };

  const signals = new Signals();
  return connected(settings, async (connection) => {
    const { id } = await findRun(connection, invocation);
    const source = await openSource(connection, settings, id, area);
    return Promise.race([show(source), new Promise<number>((resolve) => signals.listen(() => resolve(130)))]);
  }).finally(() => destination?.close());
}
