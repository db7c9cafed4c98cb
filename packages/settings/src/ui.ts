import type { Read } from "./declaration.ts";
import { text, toggle } from "./parsers.ts";

export interface UiSettings {
  title?: string;
  colour?: string;
  headless: boolean;
}

export function readUiSettings(read: Read): UiSettings {
  const audience = "api";
  return {
    title: read(
      {
        name: "navbarTitle",
        about: "Title in the UI's top bar",
        parser: text,
        audience,
        variables: ["DAGU_UI_NAVBAR_TITLE", "DAGU__ADMIN_NAVBAR_TITLE"],
        keys: ["ui.navbarTitle"],
      },
      undefined,
    ),
    colour: read(
      {
        name: "navbarColor",
        about: "Colour of the UI's top bar",
        parser: text,
        audience,
        variables: ["DAGU_UI_NAVBAR_COLOR", "DAGU__ADMIN_NAVBAR_COLOR"],
        keys: ["ui.navbarColor"],
      },
      undefined,
    ),
    headless: read(
      { name: "headless", about: "Serve no UI", parser: toggle, audience, variables: ["DAGU_HEADLESS"] },
      false,
    ),
  };
}
