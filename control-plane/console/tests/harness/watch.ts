import type { BrowserContext, Request, Response } from "@playwright/test";
import { BACKEND } from "./server";

/** The only requests that may hold a backend's secret: those in which the user has just typed it. */
const TAKES_CREDENTIALS = /\/(connections(\/[^/]+)?|buckets)$/;

/** Watches all that a browser does. Returns a function that gives what it should not have. */
export function watch(context: BrowserContext): () => Promise<string[]> {
  const faults: string[] = [];
  const readings: Promise<unknown>[] = [];
  const lookForSecret = (where: string, payload: unknown) => {
    if (JSON.stringify(payload).includes(BACKEND.secretAccessKey))
      faults.push(`a backend secret in ${where}`);
  };
  async function readResponse(response: Response) {
    // The browser keeps no body for a download, a redirect or a page that has been left.
    const body = await response.text().catch(() => "");
    lookForSecret(`the reply from ${response.url()}`, [response.headers(), body]);
  }
  function readRequest(request: Request) {
    const { pathname, origin } = new URL(request.url());
    lookForSecret(request.url(), [
      request.url(),
      request.headers(),
      TAKES_CREDENTIALS.test(pathname) || request.postData(),
    ]);
    const page = request.isNavigationRequest() ? origin : new URL(request.frame().url()).origin;
    if (page !== origin && page !== process.env.POSTERN_TEST_ISSUER)
      faults.push(`${request.url()} is loaded from elsewhere`);
  }
  context.on("request", readRequest);
  context.on("requestfinished", (request) => {
    readings.push(
      request.response().then(
        (response) => response && readResponse(response),
        () => undefined,
      ),
    );
  });
  context.on("weberror", (error) => faults.push(String(error.error())));
  context.on("console", (message) => {
    // Refused requests are logged too, and tests provoke them. A breach of the security policy is not one.
    if (message.type() === "error" && !message.text().startsWith("Failed to load resource"))
      faults.push(message.text());
  });
  return () => Promise.all(readings).then(() => faults);
}
