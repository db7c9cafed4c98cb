type Write = (details: object, message: string) => void;

/** The part of a logger that the apps use. */
export interface Log {
  debug: Write;
  info: Write;
  warn: Write;
  error: Write;
}
