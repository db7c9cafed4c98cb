import { Link, useLocation } from "@tanstack/react-router";
import { Moon, Sun, SunMoon } from "lucide-react";
import { type ReactNode, useState } from "react";
import { Account } from "../access/account.tsx";
import logo from "./logo.svg";
import { chooseTheme, navbar, savedTheme, themes } from "./theme.ts";

const sections = [
  ["/", "Flows"],
  ["/runs", "Runs"],
  ["/queues", "Queues"],
  ["/workers", "Workers"],
  ["/audit", "Audit"],
] as const;

function ThemeButton(): ReactNode {
  const [theme, setTheme] = useState(savedTheme);
  const next = themes[themes.indexOf(theme) + 1] ?? "system";
  const Icon = { system: SunMoon, light: Sun, dark: Moon }[theme];
  const label = `Theme: ${theme}. Change to ${next}`;
  const change = (): void => {
    setTheme(next);
    chooseTheme(next);
  };
  return (
    <button type="button" className="bar-item px-2" aria-label={label} title={label} onClick={change}>
      <Icon />
    </button>
  );
}

export function TopBar(): ReactNode {
  const isInFlow = useLocation({ select: ({ pathname }) => pathname.startsWith("/flows/") });
  return (
    <header
      data-coloured={navbar.colour !== undefined}
      style={{ "--bar": navbar.colour }}
      className="top-bar flex shrink-0 flex-wrap items-center gap-x-5 border-b px-3 py-1.5 md:px-5 md:py-2"
    >
      <Link
        to="/"
        className="flex h-8 min-w-0 items-center gap-2 font-semibold text-[15px] tracking-tight max-sm:flex-1"
      >
        <img src={logo} alt="" className="size-6" />
        <span className="max-w-64 truncate">{navbar.title}</span>
      </Link>
      <nav
        aria-label="Sections"
        className="flex grow gap-0.5 overflow-x-auto max-sm:order-last max-sm:w-full max-sm:justify-between"
      >
        {sections.map(([to, name]) => (
          <Link
            key={to}
            to={to}
            activeOptions={{ includeSearch: false }}
            aria-current={(to === "/" && isInFlow) || undefined}
            className="bar-item"
          >
            {name}
          </Link>
        ))}
      </nav>
      <div className="flex items-center gap-0.5">
        <ThemeButton />
        <Account />
      </div>
    </header>
  );
}
