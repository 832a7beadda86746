/** Turns an S3 server's error into a `Fault`: whether to retry it, and which setting to check. */
import { SECOND } from "../../../protocol/model/limits.ts";
import { systemRuntime } from "../../../protocol/model/runtime.ts";
import { type Diagnosis, Fault, IN_DOUBT, REFUSED, THROTTLED, UNREACHABLE } from "./source.ts";

/** The server lacks something that the request asked for, and has done nothing. */
export class NotImplemented extends Fault {}

const TRANSIENT_STATUSES = [408, 429, 500, 503];
/** These error codes are transient whatever the status, which may be 200, 400 or 409. */
const TRANSIENT_CODES = [
  "ConditionalRequestConflict",
  "InternalError",
  "OperationAborted",
  "RequestTimeout",
  "ServiceUnavailable",
  "SlowDown",
];
const GATEWAY_STATUSES = [502, 504, 520, 524];
/** On Cloudflare, `fetch` answers with these when it cannot resolve the host or connect to it. */
const UNREACHABLE_STATUSES = [521, 522, 523, 525, 526, 530];

const WRONG_ENDPOINT = "check its endpoint, which is the S3 server's URL without the bucket";
const ADVICE = new Map([
  ["InvalidAccessKeyId", "the server does not know the access key id in its credentials"],
  ["SignatureDoesNotMatch", "check the secret access key in its credentials, and its region"],
  ["NoSuchBucket", "the server has no bucket of that name"],
  ["InvalidBucketName", "the server has no bucket of that name"],
  ["AuthorizationHeaderMalformed", "check its region"],
  ["IllegalLocationConstraintException", "check its region and its endpoint"],
  ["InvalidRegion", "check its region"],
  ["InvalidRegionName", "check its region"],
  ["PermanentRedirect", "check its region and its endpoint"],
]);

export function codeIn(body: string): string | undefined {
  return /<Code>(\w{1,64})<\/Code>/.exec(body)?.[1];
}

export function faultIn({ status, headers }: Response, body: string): Fault {
  const code = codeIn(body);
  const message = `it answered ${status}${code ? ` ${code}` : ""}`;
  if (status === 501 || code === "NotImplemented") {
    return new NotImplemented(message, { ...REFUSED, advice: WRONG_ENDPOINT });
  }
  const diagnosis = diagnose(status, code ?? "");
  if (diagnosis.isBusy) {
    return new Fault(message, { ...diagnosis, retryAfterMs: retryAfterIn(headers) });
  }
  const region = headers.get("x-amz-bucket-region") ?? /<Region>([\w-]{1,64})</.exec(body)?.[1];
  const advice = ADVICE.get(code ?? "") ?? adviceFor(status);
  const regionNote = region && advice.includes("region") ? `; the bucket is in ${region}` : "";
  return new Fault(message, { ...diagnosis, advice: advice + regionNote });
}

/**
 * The fault for a body that is not S3's XML. It may be a reply that was cut short, so the request
 * may have taken effect.
 */
export function notS3(): Fault {
  const diagnosis = { ...REFUSED, isSettled: false, advice: WRONG_ENDPOINT };
  return new Fault("it answered with what is not S3's XML", diagnosis);
}

function diagnose(status: number, code: string): Diagnosis {
  if (GATEWAY_STATUSES.includes(status)) return IN_DOUBT;
  if (UNREACHABLE_STATUSES.includes(status)) return UNREACHABLE;
  return TRANSIENT_STATUSES.includes(status) || TRANSIENT_CODES.includes(code)
    ? THROTTLED
    : REFUSED;
}

function adviceFor(status: number): string {
  const isDenied = status === 401 || status === 403;
  return isDenied ? "it needs credentials that may list this bucket" : WRONG_ENDPOINT;
}

/** `Retry-After` in milliseconds. The header has seconds, or a date by the server's clock. */
function retryAfterIn(headers: Headers): number | undefined {
  const value = headers.get("Retry-After") ?? "";
  if (/^\d+$/.test(value)) return Number(value) * SECOND;
  const ms = Date.parse(value) - (Date.parse(headers.get("Date") ?? "") || systemRuntime.now());
  return ms > 0 ? ms : undefined;
}
