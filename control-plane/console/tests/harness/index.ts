import { test as base, expect } from "@playwright/test";
import type { Bucket } from "../../src/api/schema";
import { ADMIN_TOKEN, Api, enrol, signIn, type Person } from "./server";
import { watch } from "./watch";

export { expect };
export * from "./review";
export * from "./server";
export * from "./steps";

interface Fixtures {
  /** The API with the admin token. */
  operator: Api;
  /** A new user with a bucket `data`, signed in in the test's browser. */
  user: Person & { api: Api; bucket: Bucket };
  /** A new administrator, signed in in the test's browser. */
  administrator: Person & { api: Api };
}

export const test = base.extend<Fixtures>({
  async context({ context }, use) {
    const faults = watch(context);
    await use(context);
    expect(await faults()).toEqual([]);
  },
  operator: ({ request }, use) => use(new Api(request, ADMIN_TOKEN)),
  async user({ context, operator }, use) {
    const person = await enrol(operator);
    const api = await signIn(context.request, person);
    await use({ ...person, api, bucket: await api.addBucket("data") });
  },
  async administrator({ context, operator }, use) {
    const person = await enrol(operator, "admin", "Grace Example");
    await use({ ...person, api: await signIn(context.request, person) });
  },
});
