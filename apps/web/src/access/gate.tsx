import type { ReactNode } from "react";
import { Pending } from "../parts/empty.tsx";
import { LoginPage } from "./login-page.tsx";
import { useVisitor } from "./session.ts";

/** The login form stands in for whatever page was asked for, so that its address is kept. */
export function Gate({ children }: { children: ReactNode }): ReactNode {
  const { data: visitor, error } = useVisitor();
  if (!visitor) return <Pending error={error} />;
  return visitor.role === null ? <LoginPage takesPassword={visitor.takesPassword} /> : children;
}
