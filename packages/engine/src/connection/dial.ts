import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { connect as startTls } from "node:tls";
import { type Host, socketOf, type Target } from "./target.ts";
import { tlsOptions } from "./tls.ts";

/** One way to reach one server. */
export interface Route {
  host: Host;
  tls: "never" | "if-offered" | "always";
}

const SSL_REQUEST = Buffer.of(0, 0, 0, 8, 0x04, 0xd2, 0x16, 0x2f);

/** A code that starts with CONNECT makes it an outage. */
export function connectionError(code: string, message: string): Error {
  return Object.assign(new Error(message), { code });
}

async function offersTls(socket: Socket): Promise<boolean> {
  const hangUp = (): void => void socket.destroy(connectionError("CONNECTION_CLOSED", "it closed the connection"));
  socket.once("end", hangUp).write(SSL_REQUEST);
  const answer = String(await once(socket, "data"));
  socket.off("end", hangUp);
  if (answer === "S" || answer === "N") return answer === "S";
  // More than one byte may have been put there by someone in between, so it is neither used nor shown.
  throw connectionError("CONNECTION_REFUSED", "it did not answer as Postgres does when it is ready");
}

/** Opens a connection up to the point where a driver logs in. `onTls` is called before a handshake. */
export async function dial(target: Target, { host, tls }: Route, onTls?: () => void): Promise<Socket> {
  const path = socketOf(host);
  let socket = connect(path ? { path } : { host: host.address, port: host.port, noDelay: true });
  const giveUp = (): void =>
    void socket.destroy(connectionError("CONNECT_TIMEOUT", `no answer within ${target.connectTimeoutSec} s`));
  const timer = setTimeout(giveUp, target.connectTimeoutSec * 1000);
  // An error may come before the driver listens, which then finds the socket closed.
  socket.on("error", () => {});
  try {
    await once(socket, "connect");
    if (target.keepAliveSec > 0) socket.setKeepAlive(true, target.keepAliveSec * 1000);
    if (tls === "never") return socket;
    if (!target.tls.isDirect && !(await offersTls(socket))) {
      if (tls === "if-offered") return socket;
      throw new Error(`it has no TLS, which sslmode=${target.tls.mode} needs`);
    }
    onTls?.();
    socket = startTls({ ...tlsOptions(target.tls, host.name), socket }).on("error", () => {});
    await once(socket, "secureConnect");
    return socket;
  } catch (error) {
    socket.destroy();
    throw error;
  } finally {
    clearTimeout(timer);
  }
}
