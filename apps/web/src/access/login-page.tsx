import { useMutation } from "@tanstack/react-query";
import { type ReactNode, useState } from "react";
import { inForm } from "../api/client.ts";
import { Button } from "../parts/button.tsx";
import { Pending } from "../parts/empty.tsx";
import { TextInput } from "../parts/form.tsx";
import { Notice } from "../parts/notice.tsx";
import logo from "../shell/logo.svg";
import { navbar } from "../shell/theme.ts";
import { logIn, useSession } from "./session.ts";

function LoginPage({ takesPassword }: { takesPassword: boolean }): ReactNode {
  const [byToken, setByToken] = useState(!takesPassword);
  const [user, setUser] = useState("");
  const [secret, setSecret] = useState("");
  const login = useMutation({ mutationFn: logIn, ...inForm });
  const ofSecret = { type: "password", required: true, value: secret, onChange: setSecret };
  const changeWay = (): void => {
    setByToken(!byToken);
    setSecret("");
    login.reset();
  };
  return (
    <main className="m-auto flex w-88 max-w-full flex-col items-center gap-4 p-4 pb-[12dvh]">
      <img src={logo} alt="" className="size-11" />
      <h1 className="text-center font-semibold text-lg tracking-tight">Log in to {navbar.title}</h1>
      <form
        className="card flex w-full flex-col gap-4 p-5 shadow-xs"
        onSubmit={(event) => {
          event.preventDefault();
          login.mutate(byToken ? { token: secret } : { user, password: secret });
        }}
      >
        {byToken ? (
          <TextInput
            label="Token"
            hint="An admin makes one with the command millrace token create."
            autoFocus
            {...ofSecret}
          />
        ) : (
          <>
            <TextInput
              label="User name"
              autoComplete="username"
              autoCapitalize="none"
              autoFocus
              required
              value={user}
              onChange={setUser}
            />
            <TextInput label="Password" autoComplete="current-password" {...ofSecret} />
          </>
        )}
        {login.error && <Notice tone="bad" text={login.error.message} />}
        <Button type="submit" look="primary" disabled={login.isPending}>
          Log in
        </Button>
      </form>
      {takesPassword && (
        <button type="button" className="link" onClick={changeWay}>
          {byToken ? "Use a password instead" : "Use a token instead"}
        </button>
      )}
    </main>
  );
}

/** The login form stands in for whatever page was asked for, so that its address is kept. */
export function Gate({ children }: { children: ReactNode }): ReactNode {
  const { data: session, error } = useSession();
  if (!session) return <Pending error={error} />;
  return session.role === null ? <LoginPage takesPassword={session.takesPassword} /> : children;
}
