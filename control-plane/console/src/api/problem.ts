import { sentence, spaced } from "../text/words";
import type { Problem } from "./schema";

/** A refusal by the server, or the lack of an answer. */
export class ApiError extends Error {
  readonly status: number;
  readonly code: string;
  readonly field: string | undefined;

  constructor({ status, code, detail, field }: Omit<Problem, "title">) {
    super(detail);
    this.status = status;
    this.code = code;
    this.field = field;
  }

  /** A proxy in between may answer with anything. */
  static fromReply(status: number, body: unknown): ApiError {
    const isProblem = typeof body === "object" && body !== null && "detail" in body;
    const detail = `the server answered with status ${status}`;
    return new ApiError(isProblem ? (body as Problem) : { status, code: "unexpectedReply", detail });
  }

  static unreachable(): ApiError {
    const detail = "the server cannot be reached; check your connection and try again";
    return new ApiError({ status: 0, code: "unreachable", detail });
  }

  static invalid(field: string, detail: string): ApiError {
    return new ApiError({ status: 400, code: "invalidField", field, detail: `${field}: ${detail}` });
  }

  /** The message with the field named as the form names it. */
  about(label: string): string {
    const cause = this.message.replace(`${this.field}: `, "");
    return sentence(/^(is|has|must|can|cannot|does|needs) /.test(cause) ? `${label} ${cause}` : cause);
  }
}

/** Any error as a sentence, with `connection.accessKeyId` as "Access key id". */
export function inWords(error: Error): string {
  if (!(error instanceof ApiError && error.field)) return sentence(error.message);
  const name = error.field.slice(error.field.lastIndexOf(".") + 1).replace(/\[\d+\]/, "");
  return error.about(spaced(name));
}

/** Whether a role or a policy forbids it, so that trying again will not help. */
export function isForbidden(error: unknown): boolean {
  return error instanceof ApiError && error.status === 403;
}

export function hasCode(error: unknown, ...codes: string[]): boolean {
  return error instanceof ApiError && codes.includes(error.code);
}
