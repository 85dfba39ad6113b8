import { AxeBuilder } from "@axe-core/playwright";
import { expect, type Page } from "@playwright/test";

const WIDE = { width: 1280, height: 860 };
const NARROW = { width: 375, height: 760 };
const SCREENSHOTS = process.env.POSTERN_TEST_SCREENSHOTS;

const LOOKS = [
  { name: "narrow-dark", size: NARROW, colorScheme: "dark", judged: true },
  { name: "narrow-light", size: NARROW, colorScheme: "light", judged: false },
  { name: "wide-dark", size: WIDE, colorScheme: "dark", judged: false },
  { name: "wide-light", size: WIDE, colorScheme: "light", judged: true },
] as const;

/** What is on show fits its window and has no serious fault by axe, wide and narrow, light and dark. */
export async function review(page: Page, view: string) {
  await expect(page.getByRole("status", { name: "Loading" })).toHaveCount(0);
  for (const { name, size, colorScheme, judged } of LOOKS.filter(({ judged }) => judged || SCREENSHOTS)) {
    await page.setViewportSize(size);
    await page.emulateMedia({ colorScheme });
    // Hiding the caret takes an inline style, which the page's policy would report.
    if (SCREENSHOTS) await page.screenshot({ path: `${SCREENSHOTS}/${view}.${name}.png`, caret: "initial" });
    if (!judged) continue;
    expect
      .soft(await page.evaluate(() => document.documentElement.scrollWidth), `${view}, ${name}`)
      .toBeLessThanOrEqual(size.width);
    expect.soft(await seriousFaults(page), `${view}, ${name}`).toEqual([]);
  }
}

async function seriousFaults(page: Page): Promise<string[]> {
  const { violations } = await new AxeBuilder({ page })
    .setLegacyMode()
    .options({ resultTypes: ["violations"], preload: false })
    .analyze();
  return violations
    .filter(({ impact }) => impact === "serious" || impact === "critical")
    .flatMap(({ id, nodes }) => nodes.map(({ html, failureSummary }) => `${id}: ${html} ${failureSummary}`));
}
