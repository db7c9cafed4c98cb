import { formatBytes } from "@millrace/model";
import { type ReactNode, useState } from "react";
import type { StoredFile } from "../api/types.ts";
import { imageTypeOf } from "./formats.ts";
import { type Folder, useContent } from "./queries.ts";

const MAX_BYTES = 10_000_000;

/** The address of a blob would have this site's origin, so an SVG that was opened from it could run scripts here. */
function dataUrlOf(blob: Blob): Promise<string> {
  return new Promise((resolve, reject) => {
    const reader = new FileReader();
    reader.onload = () => resolve(String(reader.result));
    reader.onerror = () => reject(reader.error);
    reader.readAsDataURL(blob);
  });
}

/** In an `<img>`, an SVG runs no script and loads nothing. */
export function StoredImage({ folder, file, alt }: { folder: Folder; file: StoredFile; alt: string }): ReactNode {
  const isTooLarge = file.size > MAX_BYTES;
  const { data: url, error } = useContent(folder, file, isTooLarge ? 0 : MAX_BYTES, (bytes) =>
    dataUrlOf(new Blob([bytes], { type: imageTypeOf(file.path) })),
  );
  const [brokenUrl, setBrokenUrl] = useState<string>();
  const cannot = (why: string): ReactNode => (
    <span className="text-soft">
      {file.path} cannot be shown: {why}.
    </span>
  );
  if (isTooLarge) return cannot(`it is over ${formatBytes(MAX_BYTES)}`);
  if (error) return cannot(error.message);
  if (url === undefined) return null;
  if (url === brokenUrl) return cannot("it is not an image that this browser reads");
  // Most charts are dark lines on nothing, which the dark theme would hide.
  return <img src={url} alt={alt} onError={() => setBrokenUrl(url)} className="inline max-w-full bg-[#fff]" />;
}
