import type { z } from "zod";
import { shellWords } from "../shared/commands.ts";
import { durationMs, filledText, flag, section, text, whole } from "../shared/settings.ts";

const login = {
  port: whole(0, 65535).optional(),
  user: text.optional(),
  key: text.optional(),
  password: text.optional(),
};

const server = section({ host: filledText, ...login });

export const schema = section({
  ...login,
  host: text.optional(),
  ip: text.optional(),
  strictHostKey: flag.optional(),
  knownHostFile: text.optional(),
  shell: shellWords.optional(),
  timeout: durationMs.optional(),
  bastion: server.optional(),
});

export type Server = z.output<typeof server>;
export type SshSettings = z.output<typeof schema>;
