import type { Settings } from "@millrace/settings/settings";

function attribute(text: string): string {
  return text.replace(/[&"<>]/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** Every address in the page is relative to its `<base>`, which is how one build serves any base path. */
export function fillPage(html: string, { access, ui }: Settings): string {
  const tags = [
    `<base href="${attribute(access.basePath)}/">`,
    `<meta name="navbar-title" content="${attribute(ui.title ?? "")}">`,
    `<meta name="navbar-color" content="${attribute(ui.colour ?? "")}">`,
  ];
  return html.replace("<!-- settings -->", () => tags.join(""));
}
