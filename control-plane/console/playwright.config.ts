import { execSync } from "node:child_process";
import { defineConfig } from "@playwright/test";

// tests/e2e/test_console.py starts the server and runs these tests against it.
export default defineConfig({
  testDir: "tests",
  workers: 1,
  preserveOutput: "failures-only",
  forbidOnly: true,
  reporter: "list",
  timeout: 600_000,
  expect: { timeout: 30_000 },
  use: {
    baseURL: process.env.POSTERN_TEST_CONSOLE_URL,
    actionTimeout: 30_000,
    locale: "en-GB",
    timezoneId: "Europe/Berlin",
    viewport: { width: 1280, height: 860 },
    permissions: ["clipboard-read", "clipboard-write"],
    contextOptions: { reducedMotion: "reduce" },
    screenshot: "only-on-failure",
    launchOptions: {
      executablePath: process.env.POSTERN_TEST_CHROMIUM ?? execSync("command -v chromium").toString().trim(),
      args: [
        "--disable-gpu",
        "--disable-quic",
        // Nothing leaves loopback. The one name gives pages that are not a secure context.
        "--host-resolver-rules=MAP console.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
      ],
    },
  },
});
