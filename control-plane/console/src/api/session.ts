import { createStore } from "../store";
import { ApiError } from "./problem";
import type { SignedIn } from "./schema";
import { inTurn } from "./turns";

const RENEW_EARLY_MS = 30_000;

/** Who is signed in: `undefined` until the server has said, `null` for nobody. */
export const signedInUserId = createStore<string | null | undefined>(undefined);

/** Kept in memory only. After a reload the HttpOnly refresh cookie brings a new one. */
let token: { value: string; renewAt: number } | undefined;
let renewal: Promise<void> | undefined;

const otherTabs = new BroadcastChannel("postern.sign-out");
otherTabs.onmessage = forgetSession;

export function beginSession({ accessToken, expiresIn, user }: SignedIn) {
  token = { value: accessToken, renewAt: Date.now() + expiresIn * 1000 - RENEW_EARLY_MS };
  if (signedInUserId.get() !== user.id) signedInUserId.set(user.id);
}

export function endSession() {
  otherTabs.postMessage(null);
  forgetSession();
}

function forgetSession() {
  token = undefined;
  signedInUserId.set(null);
}

/** A refresh cookie works once, so requests share one renewal and tabs take turns. */
export function renewSession(): Promise<void> {
  renewal ??= inTurn(swapCookie).finally(() => (renewal = undefined));
  return renewal;
}

async function swapCookie() {
  // With keepalive, the new cookie is kept even if the page goes away meanwhile.
  const options = { method: "POST", headers: { "X-Postern-CSRF": "1" }, keepalive: true };
  const reply = await fetch("/api/auth/refresh", options).catch(() => Promise.reject(ApiError.unreachable()));
  const body: unknown = await reply.json().catch(() => undefined);
  if (reply.ok) beginSession(body as SignedIn);
  else if (reply.status === 401) forgetSession();
  else throw ApiError.fromReply(reply.status, body);
}

/** Sends with a fresh token, and once more with a new one if the server refuses it. */
export async function authorized<Reply extends { status: number }>(
  send: (authorization: string) => Promise<Reply>,
): Promise<Reply> {
  const user = signedInUserId.get();
  const attempt = () => {
    // Another tab may have signed in as someone else, in whose name this must not be done.
    if (token && signedInUserId.get() === user) return send(`Bearer ${token.value}`);
    throw new ApiError({ status: 401, code: "loginEnded", detail: "you have been signed out" });
  };
  if (token && Date.now() > token.renewAt) await renewSession();
  const used = token;
  const reply = await attempt();
  if (reply.status !== 401) return reply;
  if (token === used) await renewSession();
  return attempt();
}
