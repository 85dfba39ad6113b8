import { randomBytes } from "node:crypto";
import type { Page } from "@playwright/test";
import {
  BACKEND,
  button,
  choose,
  clipboard,
  dialog,
  downloaded,
  enterCode,
  enterPassword,
  expect,
  field,
  fileOnDisk,
  fill,
  link,
  PASSWORD,
  review,
  row,
  see,
  shownValue,
  submit,
  test,
  textFile,
  totp,
  unique,
  upload,
} from "./harness";
import { watch } from "./harness/watch";

const MARKUP = `<img src=x onerror=alert(1)> & "more".txt`;
const ACCENTS = "Résumé de l’été 100% #1+2?.txt";

test("from an invitation to the audit log", async ({ page: admin, administrator, browser }) => {
  const email = `${unique("zoe")}@example.com`;
  const context = await browser.newContext();
  const faults = watch(context);
  const page = await context.newPage();

  const inviteUrl = await test.step("invite", async () => {
    await admin.goto("/admin/users");
    await see(admin, administrator.email);
    await button(admin, "Invite").click();
    await review(admin, "invite");
    await submit(admin, "Invite", { Email: email });
    return shownValue(admin, "Invitation link");
  });
  const secret = await test.step("enrol", () => enrol(page, inviteUrl, email));

  await test.step("sign in", async () => {
    await enterPassword(page, email);
    await enterCode(page, totp(secret, 1));
  });
  const bucket = await test.step("wizard", () => walkWizard(page));

  const large = randomBytes(200 << 20);
  await test.step("upload", async () => {
    await see(page, "Nothing here yet");
    await review(page, "files-empty");
    await upload(page, await fileOnDisk("large.bin", large));
    await expect(row(page, "large.bin")).toContainText("200 MiB", { timeout: 180_000 });
    const notes = Array.from({ length: 14 }, (_, index) => textFile(`note ${index + 10}.txt`));
    await upload(page, [textFile(MARKUP), textFile(ACCENTS), ...notes]);
    await see(page, "Uploaded 16 files");
    await button(page, "Dismiss uploads").click();
  });

  await test.step("page", async () => {
    const rows = page.locator("tbody tr");
    await expect(rows).toHaveCount(15);
    await expect(rows.first()).toContainText(MARKUP);
    await expect(page.locator("main img")).toHaveCount(0);
    await button(page, "Next").click();
    await expect(page).toHaveURL(`/buckets/${bucket}?page=2`);
    await page.reload();
    await expect(rows).toHaveText([/note 22/, /note 23/]);
    await expect(button(page, "Next")).toBeDisabled();
    await button(page, "Previous").click();
  });

  await test.step("download", async () => {
    const saved = await downloaded(page, () => button(page, "Download large.bin").click());
    expect(saved.content.equals(large)).toBe(true);
    // A blob: address would mean that the file had passed through the page.
    expect(saved.url).toContain("/api/links/");
    expect(
      (await downloaded(page, () => button(page, `Download ${ACCENTS}`).click())).content.toString(),
    ).toBe(ACCENTS);
  });

  await test.step("delete", async () => {
    await field(page, "Select large.bin").check();
    await field(page, `Select ${MARKUP}`).check();
    await button(page, "Delete").click();
    await review(page, "delete");
    await submit(page, "Delete");
    await expect(row(page, "note 23")).toBeVisible();
    await expect(row(page, "large.bin").or(row(page, MARKUP))).toHaveCount(0);
  });

  await test.step("audit", () => findInAuditLog(admin, email));
  expect(await faults()).toEqual([]);
});

async function enrol(page: Page, inviteUrl: string, email: string): Promise<string> {
  await page.goto(inviteUrl);
  await see(page, email);
  await fill(page, { Password: "password12345" });
  await see(page, "Too weak");
  await fill(page, { "Your name": "Zoë Example", Password: PASSWORD });
  await see(page, "Very strong");
  await expect(page.getByRole("img", { name: "QR code" })).toBeVisible();
  await review(page, "invitation");
  const secret = await shownValue(page, "Manual key");
  await enterCode(page, totp(secret));

  await see(page, "Save your recovery codes");
  const codes = await page.getByRole("listitem").allInnerTexts();
  expect(codes).toHaveLength(10);
  const saved = await downloaded(page, () => button(page, "Download").click());
  expect(saved.content.toString().trim().split("\n")).toEqual(codes);
  await review(page, "recovery-codes");
  await page.getByLabel("somewhere safe").check();
  await button(page, "Continue to sign-in").click();
  return secret;
}

async function walkWizard(page: Page): Promise<string> {
  await see(page, "Welcome to Postern");
  await review(page, "wizard-storage");
  await page.getByRole("button", { name: "Use managed storage" }).click();
  await button(page, "Create key").click();
  const secret = await shownValue(page, "Secret access key");
  await review(page, "wizard-snippet");
  await page.getByRole("radio", { name: "boto3" }).check();
  await button(page, "Copy snippet").click();
  expect(await clipboard(page)).toContain(`aws_secret_access_key="${secret}"`);
  await button(page, "Go to your files").click();
  await expect(page).toHaveURL(/buckets/);
  return page.getByRole("heading", { level: 1 }).innerText();
}

async function findInAuditLog(page: Page, email: string) {
  await button(page, "Done").click();
  await link(page, "Audit log").click();
  await field(page, "User’s email or ID").fill(email);
  await expect(page).toHaveURL(/user=/);
  for (const [operation, action, key] of [
    ["Uploads", "PutObject", ACCENTS],
    ["Downloads", "GetObject", "large.bin"],
    ["Deletions", "DeleteObject", MARKUP],
  ] as const) {
    await field(page, "Operation").selectOption(operation);
    await expect(row(page, key).filter({ hasText: action })).toContainText(email);
  }
  await expect(page.locator("tbody tr")).toHaveCount(2);
  await review(page, "audit");

  await button(row(page, "large.bin"), "DeleteObject").click();
  await see(dialog(page), "Request ID");
  await review(page, "audit-record");
  await page.keyboard.press("Escape");

  const csv = (await downloaded(page, () => choose(page, "Export", "CSV"))).content.toString();
  expect(csv.trim().split("\r\n")).toHaveLength(3);
  expect(csv).toContain("large.bin");
  expect(csv).not.toContain(BACKEND.secretAccessKey);
  await button(page, "Verify").click();
  await see(page, "The log is intact");
}
