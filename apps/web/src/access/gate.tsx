import type { ReactNode } from "react";
import { Pending } from "../parts/empty.tsx";
import { LoginPage } from "./login-page.tsx";
import { useSession } from "./session.ts";

/** The login form stands in for whatever page was asked for, so that its address is kept. */
export function Gate({ children }: { children: ReactNode }): ReactNode {
  const { data: session, error } = useSession();
  if (!session) return <Pending error={error} />;
  return session.role === null ? <LoginPage takesPassword={session.takesPassword} /> : children;
}
