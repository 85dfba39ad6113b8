export function placeName({ bucketName, prefix }: { bucketName: string | null; prefix: string }): string {
  return `${bucketName ?? "(a removed bucket)"}/${prefix}`;
}
