#!/bin/sh
# Installs the workspace if it is not up to date and, given "build", builds it. Needs only Node and npm.
set -eu
cd "$(dirname "$0")/.."

# Standard output belongs to the command that follows, such as `npm pack --json`.
exec >&2

if ! cmp -s pnpm-lock.yaml node_modules/.pnpm/lock.yaml; then
  # `npm install -g` and `npm pack --dry-run` pass these on to every nested npm.
  unset npm_config_global npm_config_prefix npm_config_dry_run
  npx -y pnpm@10.34.10 install --frozen-lockfile --ignore-scripts --prod=false --reporter=append-only
fi

if [ "${1:-}" = build ]; then
  PATH="$PWD/node_modules/.bin:$PATH" TURBO_TELEMETRY_DISABLED=1 turbo run build --output-logs=errors-only
fi
