/** Hands an address to the browser's downloads, which stream it to disk. */
export function saveFrom(address: string, name = "") {
  Object.assign(document.createElement("a"), { href: address, download: name }).click();
}

export function saveBlob(blob: Blob, name: string) {
  const address = URL.createObjectURL(blob);
  saveFrom(address, name);
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}
