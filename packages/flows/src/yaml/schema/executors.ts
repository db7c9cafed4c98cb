import type { SettingsTable } from "./settings.ts";

const paths = { source: "The path to read.", destination: "The path to write.", dryRun: "Report, and change nothing." };

const request = {
  url: "The address.",
  method: "The HTTP method.",
  headers: "A map of headers.",
  body: "Text, or a map to send as JSON.",
};

const image = {
  image: "The image to start.",
  platform: "Such as linux/amd64.",
  volumes: "A list of source:target[:ro].",
  workingDir: "The folder inside the container.",
  env: "Variables inside the container.",
  shell: "A shell that runs each command, such as [sh, -c].",
};

export const containerSettings: SettingsTable = {
  ...image,
  exec: "The name of a container that is running already, instead of image.",
  name: "The new container's name.",
  pullPolicy: "always, missing or never.",
  workDir: "Another name for the working folder.",
  user: "The user inside the container.",
  ports: "A list such as 8080:80.",
  network: "bridge, host, none, container:NAME or a network's name.",
  restartPolicy: "no, always or unless-stopped.",
  startup: "What the container runs: keepalive, entrypoint or command.",
  command: "The list that it runs, for startup: command.",
  waitFor: "running or healthy.",
  logPattern: "A regular expression that its log must match before steps start.",
  healthcheck: "Accepted, with a warning: only the image's own health check counts.",
  keepContainer: "Stop the container at the end, but do not remove it.",
};

/** The settings of each executor that a step can name. */
export const executorSettings = {
  archive: {
    ...paths,
    format: "Such as zip or tar.gz; by default it is detected.",
    compressionLevel: "From 0 to 9, for gzip and bzip2.",
    overwrite: "Replace files that exist.",
    stripComponents: "How many leading names to drop from each path.",
    preservePaths: "When false, files go straight into the destination.",
    include: "Globs of the entries to take.",
    exclude: "Globs of the entries to leave.",
    followSymlinks: "Store what a link points to.",
    verifyIntegrity: "Read every entry to its end.",
    continueOnError: "Leave out an entry that fails.",
    password: "For reading 7z and RAR.",
  },
  artifact: {
    path: "The file or folder, within the run's artifacts.",
    content: "The text to write.",
    mode: "Permissions, in octal.",
    overwrite: "Replace a file that exists.",
    atomic: "Accepted: an artifact is always written whole, and then renamed.",
    format: "How the content is printed: raw or json.",
    maxBytes: "The most bytes to read.",
    recursive: "List everything below the folder.",
    includeDirs: "List folders too.",
    pattern: "A glob of the paths to list, from the top of the artifacts.",
  },
  docker: {
    ...image,
    containerName: "A container to run the command in, or the new one's name.",
    pull: "always, missing or never.",
    autoRemove: "Remove the container at the end.",
    container: "The Engine API's Config.",
    host: "The Engine API's HostConfig.",
    network: "The Engine API's NetworkingConfig.",
    exec: "The user, folder and variables of a command in a running container.",
  },
  file: {
    ...paths,
    path: "The file or folder.",
    content: "The text to write.",
    mode: "Permissions, in octal.",
    overwrite: "Replace what exists.",
    createDirs: "Create missing parent folders.",
    atomic: "Write a temporary file and rename it.",
    recursive: "Take in everything below a folder.",
    missingOk: "A missing path is no failure.",
    pattern: "A glob of the entries to list.",
    includeDirs: "List folders too.",
    followSymlinks: "Follow links.",
    format: "How the content is printed.",
    maxBytes: "The most bytes to read.",
  },
  http: {
    ...request,
    query: "A map that is added to the URL's query.",
    form: "A map of form fields.",
    files: "A map from form field to file.",
    timeout: "Seconds for the whole exchange.",
    silent: "Print only the body of a good answer.",
    json: "Print status, headers and body as one JSON object.",
    format: "json is the same as json: true.",
    output: "A file for the body.",
    debug: "Log the exchange.",
    skipTLSVerify: "Accept any certificate.",
  },
  jq: { raw: "Print strings without quotes.", data: "The input, written in place.", input: "A file with the input." },
  log: { message: "The text to print." },
  mail: {
    to: "One address or a list.",
    from: "The sender.",
    subject: "The subject.",
    message: "The text, as HTML.",
    body: "Another name for message.",
    attachments: "Paths of files to attach.",
    attachLogs: "Attach the logs of the run's steps.",
  },
  ssh: {
    host: "The server.",
    ip: "Another name for host.",
    port: "The server's port (22).",
    user: "The user to log in as.",
    key: "The path of a private key.",
    password: "Used if there is no key.",
    strictHostKey: "Refuse a server that is not in the known hosts file.",
    knownHostFile: "The known hosts file (~/.ssh/known_hosts).",
    shell: "A shell on the server that runs each command.",
    timeout: "How long connecting may take, such as 30s.",
    bastion: "A server to go through: host, port, user, and key or password.",
  },
  wait: {
    ...request,
    duration: "How long to wait, such as 30s.",
    until: "The time to wait for, in RFC 3339.",
    path: "The file to wait for.",
    state: "exists or missing.",
    status: "The HTTP status to wait for (200).",
    requestTimeout: "How long one request may take (10s).",
    pollInterval: "The pause between two looks (1s).",
  },
} satisfies Record<string, SettingsTable>;

export type ExecutorName = keyof typeof executorSettings;

export function isExecutorName(name: string): name is ExecutorName {
  return Object.hasOwn(executorSettings, name);
}
