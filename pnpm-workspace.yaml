packages:
  - apps/*
  - packages/*
  - bench
  - tests

# Nothing here needs an install script, and the root's own `prepare` would call pnpm again.
ignoreScripts: true
confirmModulesPurge: false
updateNotifier: false

catalog:
  "@trpc/client": 11.25.2
  "@trpc/server": 11.25.2
  croner: 11.1.0
  graphile-worker: 0.17.3
  postgres: 4.3.0
  re2js: 2.10.0
  undici: ^7.30.5
  yaml: 2.9.1
  zod: 4.6.7
