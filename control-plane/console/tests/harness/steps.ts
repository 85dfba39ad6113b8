import { readFile, writeFile } from "node:fs/promises";
import { expect, test, type Locator, type Page } from "@playwright/test";
import { BACKEND, PASSWORD } from "./server";

type Scope = Page | Locator;

export function button(scope: Scope, name: string): Locator {
  return scope.getByRole("button", { name, exact: true });
}

export function link(scope: Scope, name: string): Locator {
  return scope.getByRole("link", { name, exact: true });
}

export function field(scope: Scope, label: string): Locator {
  return scope.getByLabel(label, { exact: true });
}

export function row(page: Page, text: string): Locator {
  return page.getByRole("row").filter({ hasText: text });
}

/** Toasts have the role too, but are not where the work is. */
export function dialog(page: Page): Locator {
  return page.locator(".dialog");
}

export async function fill(scope: Scope, values: Record<string, string>) {
  for (const [label, value] of Object.entries(values)) await field(scope, label).fill(value);
}

/** Fills the open dialog and presses one of its buttons. */
export async function submit(page: Page, action: string, values: Record<string, string> = {}) {
  await fill(dialog(page), values);
  await button(dialog(page), action).click();
}

export async function choose(page: Page, menu: string, item: string) {
  await button(page, menu).click();
  await page.getByRole("menuitem", { name: item, exact: true }).click();
}

export async function see(scope: Scope, text: string | RegExp) {
  await expect(scope.getByText(text).filter({ visible: true }).first()).toBeVisible();
}

export function shownValue(page: Page, label: string): Promise<string> {
  return page.getByRole("group", { name: label }).locator("code").innerText();
}

export function clipboard(page: Page): Promise<string> {
  return page.evaluate(() => navigator.clipboard.readText());
}

export async function enterPassword(page: Page, email: string, password = PASSWORD) {
  await fill(page, { Email: email, Password: password });
  await page.keyboard.press("Enter");
}

export async function enterCode(page: Page, code: string, label = "Code") {
  await field(page, label).fill(code);
  await page.keyboard.press("Enter");
}

export async function fillConnection(page: Page, secret = BACKEND.secretAccessKey) {
  await field(page, "Provider").selectOption("Ceph RGW");
  await fill(page, {
    Endpoint: BACKEND.endpoint,
    "Bucket at the provider": BACKEND.bucket,
    "Access key ID": BACKEND.accessKeyId,
    "Secret access key": secret,
  });
}

export function textFile(name: string, content = name) {
  return { name, mimeType: "text/plain", buffer: Buffer.from(content) };
}

/** Playwright is slow to hand over large files from memory. */
export async function fileOnDisk(name: string, content: Buffer): Promise<string> {
  const path = test.info().outputPath(name);
  await writeFile(path, content);
  return path;
}

export async function upload(page: Page, files: string | ReturnType<typeof textFile>[], kind = "Files") {
  const [chooser] = await Promise.all([page.waitForEvent("filechooser"), choose(page, "Upload", kind)]);
  await chooser.setFiles(files);
}

export async function downloaded(page: Page, start: () => Promise<unknown>) {
  const [download] = await Promise.all([page.waitForEvent("download"), start()]);
  return {
    name: download.suggestedFilename(),
    url: download.url(),
    content: await readFile(await download.path()),
  };
}
