import type { FileView } from "@millrace/api";
import { isJsonObject, type Json, messageOf, UserError } from "@millrace/model";
import type { Settings } from "@millrace/settings";
import { Agent, type Dispatcher, request } from "undici";
import { apiTrust, apiUrl } from "../api-address.ts";
import { authorization } from "../remote-link.ts";

async function refusalOf({ statusCode, body }: Dispatcher.ResponseData): Promise<UserError> {
  const answer: Json = await body
    .text()
    .then(JSON.parse)
    .catch(() => null);
  const reason = isJsonObject(answer) ? answer.error : undefined;
  return new UserError(typeof reason === "string" ? reason : `the API answered ${statusCode}`);
}

/** Reads files below a REST route. A download that is cut goes on from there, which also gets the cause by name. */
export async function remoteReader(
  settings: Settings,
  route: string,
): Promise<(file: FileView) => AsyncIterable<Buffer>> {
  const { url = "" } = settings;
  const dispatcher = new Agent({ connect: await apiTrust(url, settings) });
  const credentials = authorization(settings);
  const get = (path: string, headers: Record<string, string>): Promise<Dispatcher.ResponseData> =>
    request(`${apiUrl(url, settings)}/api/v1${route}/${path.split("/").map(encodeURIComponent).join("/")}`, {
      dispatcher,
      headers: { ...credentials, ...headers },
    }).catch((error: unknown) => {
      throw new UserError(`cannot reach the API at ${url}: ${messageOf(error)}`, { cause: error });
    });

  return async function* ({ path }) {
    let etag = "";
    for (let received = 0; ; ) {
      const start = received;
      const answer = await get(path, start === 0 ? {} : { range: `bytes=${start}-`, "if-range": etag });
      if (answer.statusCode >= 300) throw await refusalOf(answer);
      if (start > 0 && answer.statusCode !== 206)
        throw new UserError("the download was cut, and the file has changed since; try again");
      etag = String(answer.headers.etag);
      try {
        for await (const piece of answer.body) {
          received += piece.length;
          yield piece;
        }
        return;
      } catch (error) {
        if (received === start) throw new UserError(`the download was cut: ${messageOf(error)}`, { cause: error });
      }
    }
  };
}
