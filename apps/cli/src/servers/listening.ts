import { codeOf, messageOf, UserError } from "@millrace/model";

/** Turns a failure to listen into one line that names the setting. */
export function cannotListen(host: string, port: number, portSetting: string): (error: unknown) => never {
  return (error) => {
    const code = codeOf(error) ?? "";
    if (code === "EADDRINUSE")
      throw new UserError(`port ${port} on ${host} is already in use; choose another with ${portSetting}`);
    if (!["EACCES", "EADDRNOTAVAIL", "ENOTFOUND", "EAI_AGAIN"].includes(code)) throw error;
    throw new UserError(
      `cannot listen on ${host}, port ${port} (${messageOf(error)}); check MILLRACE_HOST and ${portSetting}`,
    );
  };
}
