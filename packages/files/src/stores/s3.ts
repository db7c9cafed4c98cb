import {
  DeleteObjectCommand,
  GetObjectCommand,
  HeadObjectCommand,
  PutObjectCommand,
  S3Client,
  S3ServiceException,
} from "@aws-sdk/client-s3";
import { StoreAway } from "../errors.ts";
import type { ExternalStore } from "./store.ts";

const REQUEST_MS = 60_000;

function newClient({ env }: NodeJS.Process): S3Client {
  // The SDK would write to standard error that it will one day drop Node 20.
  env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";
  return new S3Client({
    region: env.AWS_REGION ?? env.AWS_DEFAULT_REGION ?? (env.AWS_PROFILE ? undefined : "us-east-1"),
    followRegionRedirects: true,
    // Stores other than Amazon's seldom have a host name for each bucket, or its newer checksums. Ours is the name.
    forcePathStyle: Boolean(env.AWS_ENDPOINT_URL_S3 ?? env.AWS_ENDPOINT_URL),
    requestChecksumCalculation: "WHEN_REQUIRED",
    responseChecksumValidation: "WHEN_REQUIRED",
    requestHandler: { connectionTimeout: 5000, socketTimeout: REQUEST_MS },
  });
}

/** Chunks in a bucket of S3, or of a service that speaks its protocol. */
export class S3Store implements ExternalStore {
  readonly title: string;
  readonly #client = newClient(process);
  readonly #bucket: string;
  readonly #prefix: string;

  constructor(url: string, installationId: string) {
    const [bucket = "", ...folders] = url.replace(/^s3:\/\//, "").split("/");
    this.title = url;
    this.#bucket = bucket;
    this.#prefix = [...folders.filter(Boolean), installationId].join("/");
  }

  /** Gives undefined for an answer that `isMissing` knows. Any other failure may be mended, so it is waited out. */
  async #ask<T>(
    name: string,
    request: (object: { Bucket: string; Key: string }) => Promise<T>,
    isMissing: (error: S3ServiceException) => boolean = () => false,
  ): Promise<T | undefined> {
    try {
      return await request({ Bucket: this.#bucket, Key: `${this.#prefix}/${name}` });
    } catch (error) {
      if (error instanceof S3ServiceException && isMissing(error)) return undefined;
      throw new StoreAway(this.title, error);
    }
  }

  async has(name: string): Promise<boolean> {
    // One who may not list the bucket is told 403 of a missing object.
    const isMissing = ({ $metadata }: S3ServiceException): boolean =>
      [403, 404].includes($metadata.httpStatusCode ?? 0);
    return (
      (await this.#ask(name, (object) => this.#client.send(new HeadObjectCommand(object)), isMissing)) !== undefined
    );
  }

  async put(name: string, data: Buffer): Promise<void> {
    await this.#ask(name, (object) => this.#client.send(new PutObjectCommand({ ...object, Body: data })));
  }

  async get(name: string): Promise<Buffer | undefined> {
    const bytes = await this.#ask(
      name,
      async (object) => (await this.#client.send(new GetObjectCommand(object))).Body?.transformToByteArray(),
      (error) => error.name === "NoSuchKey",
    );
    return bytes && Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  async remove(name: string): Promise<void> {
    const isMissing = (error: S3ServiceException): boolean => error.name === "NoSuchKey";
    await this.#ask(name, (object) => this.#client.send(new DeleteObjectCommand(object)), isMissing);
  }

  async sweep(): Promise<void> {}
}
