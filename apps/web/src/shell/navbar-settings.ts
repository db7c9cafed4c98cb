function setting(name: string): string | undefined {
  return document.querySelector<HTMLMetaElement>(`meta[name="${name}"]`)?.content || undefined;
}

const colour = setting("navbar-color");

/** The API writes these into the page. */
export const navbar = {
  title: setting("navbar-title") ?? "Millrace",
  colour: colour && CSS.supports("color", colour) ? colour : undefined,
};
