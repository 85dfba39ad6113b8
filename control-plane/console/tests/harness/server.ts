import { randomUUID } from "node:crypto";
import { expect, type APIRequestContext } from "@playwright/test";
import { TOTP } from "otpauth";
import type {
  Bucket,
  Invited,
  NewConnection,
  OpenInvitation,
  RecoveryCodes,
  Role,
  SignedIn,
  User,
} from "../../src/api/schema";

export const PASSWORD = "plinth walrus ochre gazebo";
export const ADMIN_TOKEN = process.env.POSTERN_TEST_ADMIN_TOKEN ?? "";
/** A real bucket on Ceph RGW. Its secret is also that of the managed connection. */
export const BACKEND = JSON.parse(process.env.POSTERN_TEST_CONNECTION ?? "{}") as NewConnection;
/** Another, whose one object `contract.pdf` is locked. */
export const LOCKED_BACKEND = JSON.parse(process.env.POSTERN_TEST_LOCKED_CONNECTION ?? "{}") as NewConnection;

export function unique(word: string): string {
  return `${word}-${randomUUID().slice(0, 6)}`;
}

/** No code works twice, so enrolment takes this step's code and the first sign-in the next one's. */
export function totp(secret: string, stepsAhead = 0): string {
  return new TOTP({ secret }).generate({ timestamp: Date.now() + stepsAhead * 30_000 });
}

export class Api {
  constructor(
    readonly request: APIRequestContext,
    private readonly token = "",
  ) {}

  async call<T>(method: string, path: string, data?: unknown): Promise<T> {
    const headers = this.token ? { Authorization: `Bearer ${this.token}` } : undefined;
    const reply = await this.request.fetch(`/api/${path}`, { method, headers, data });
    expect(reply.ok(), `${method} ${path}: ${await reply.text()}`).toBe(true);
    return (reply.status() === 204 ? undefined : await reply.json()) as T;
  }

  upload(bucket: Bucket, key: string, content = "x") {
    return this.call(
      "POST",
      `me/buckets/${bucket.id}/files?key=${encodeURIComponent(key)}`,
      Buffer.from(content),
    );
  }

  addBucket(name: string) {
    return this.call<Bucket>("POST", "me/buckets", { name, managed: true });
  }
}

export interface Person extends User, RecoveryCodes {
  email: string;
  totpSecret: string;
}

export async function enrol(operator: Api, role: Role = "user", name = "Ada Example"): Promise<Person> {
  const email = `${unique("ada")}@example.com`;
  const { user, inviteUrl } = await operator.call<Invited>("POST", "admin/users/invite", { email, role });
  const invitation = `invitations/${inviteUrl.split("/").at(-1)}`;
  const { totpSecret } = await operator.call<OpenInvitation>("GET", invitation);
  const acceptance = { name, password: PASSWORD, code: totp(totpSecret) };
  return {
    ...user,
    name,
    email,
    totpSecret,
    ...(await operator.call<RecoveryCodes>("POST", `${invitation}/accept`, acceptance)),
  };
}

/** Leaves the refresh cookie with `request`, and so with its browser. */
export async function signIn(request: APIRequestContext, { email, totpSecret }: Person): Promise<Api> {
  const anyone = new Api(request);
  const { challenge } = await anyone.call<{ challenge: string }>("POST", "auth/login", {
    email,
    password: PASSWORD,
  });
  const { accessToken } = await anyone.call<SignedIn>("POST", "auth/totp/verify", {
    challenge,
    code: totp(totpSecret, 1),
  });
  return new Api(request, accessToken);
}
