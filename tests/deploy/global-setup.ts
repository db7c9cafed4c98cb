import { hasEngine, IMAGE } from "./docker.ts";
import { run } from "./programs.ts";
import { fetchSchemas } from "./schemas.ts";

/** With `MILLRACE_TEST_IMAGE`, that image is tested and none is built. */
async function buildImage() {
  if (process.env.MILLRACE_TEST_IMAGE || !hasEngine()) return;
  await run("docker", [
    ...["build", "--file", "deploy/Dockerfile", "--tag", IMAGE, "--force-rm"],
    // So that the build reaches packages just as this machine does.
    ...["--network", "host", "--build-arg", `NPM_CONFIG_REGISTRY=${await run("npm", ["config", "get", "registry"])}`],
    ...(process.env.NODE_IMAGE ? ["--build-arg", `NODE_IMAGE=${process.env.NODE_IMAGE}`] : []),
    ".",
  ]);
}

export async function setup() {
  await Promise.all([buildImage(), fetchSchemas()]);
}
