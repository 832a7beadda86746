export interface ServerOptions {
  port?: number;
  /** For the DevTools protocol. */
  inspectorPort?: number | undefined;
  /** A directory. Without one, the data goes when the server stops. */
  persistTo?: string;
  vars?: Record<string, string | number>;
  /** Another entry than `src/index.ts`, relative to the project. */
  main?: string | undefined;
  /** Another file than `wrangler.toml` to take the bindings from. */
  config?: string;
  /** More R2 bindings. Each is also served as S3, at `s3Endpoint`, with `S3_KEYS`. */
  buckets?: string[];
}
