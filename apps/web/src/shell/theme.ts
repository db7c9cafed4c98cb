export const themes = ["system", "light", "dark"] as const;
export type Theme = (typeof themes)[number];

const KEY = "millrace.theme";

export function savedTheme(): Theme {
  try {
    return themes.find((theme) => theme === localStorage.getItem(KEY)) ?? "system";
  } catch {
    // The browser does not allow local storage.
    return "system";
  }
}

export function applyTheme(theme: Theme): void {
  document.documentElement.dataset.theme = theme;
}

export function chooseTheme(theme: Theme): void {
  applyTheme(theme);
  localStorage.setItem(KEY, theme);
}

function setting(name: string): string | undefined {
  return document.querySelector<HTMLMetaElement>(`meta[name="${name}"]`)?.content || undefined;
}

const colour = setting("navbar-color");

/** The API writes these into the page. */
export const navbar = {
  title: setting("navbar-title") ?? "Millrace",
  colour: colour && CSS.supports("color", colour) ? colour : undefined,
};
