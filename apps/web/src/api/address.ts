/** The base path is empty or like `/millrace`. The API writes it into the page. */
export const basePath: string = new URL(document.baseURI).pathname.replace(/\/$/, "");

/** The address of a REST route, each of whose parts may be any text. */
export function restUrl(...parts: (string | number)[]): string {
  return `${basePath}/api/v1/${parts.map(encodeURIComponent).join("/")}`;
}
