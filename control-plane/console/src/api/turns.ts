const LOCK = "postern.refresh";
const LEASE_MS = 10_000;
const SETTLE_MS = 50;

/** Runs `work` in one tab at a time. */
export async function inTurn<T>(work: () => Promise<T>): Promise<T> {
  if (isSecureContext) return navigator.locks.request(LOCK, work);
  await takeLease();
  try {
    return await work();
  } finally {
    localStorage.removeItem(LOCK);
  }
}

/** Pages served over plain HTTP have no Web Locks. Of tabs that write at once, the last one wins. */
async function takeLease() {
  for (;;) {
    const mine = String(Date.now() + Math.random());
    if (Math.abs(Date.now() - Number(localStorage.getItem(LOCK))) > LEASE_MS)
      localStorage.setItem(LOCK, mine);
    await new Promise((resolve) => setTimeout(resolve, SETTLE_MS));
    if (localStorage.getItem(LOCK) === mine) return;
  }
}
