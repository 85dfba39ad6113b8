import { api, byId, reply } from "../api/client";
import type { Bucket, NewRetentionRule } from "../api/schema";
import { counted } from "../text/words";

export function saveRules(bucket: Bucket, rules: NewRetentionRule[]) {
  return reply(api.PUT("/api/me/buckets/{id}/retention", { ...byId(bucket.id), body: { rules } }));
}

export function ruleInWords({ expireAfterDays, abortUploadsAfterDays }: NewRetentionRule): string {
  const parts = [
    expireAfterDays && `Files are deleted after ${counted(expireAfterDays, "day")}.`,
    abortUploadsAfterDays && `Unfinished uploads are dropped after ${counted(abortUploadsAfterDays, "day")}.`,
  ];
  return parts.filter(Boolean).join(" ");
}

export function scopeInWords({ prefix }: NewRetentionRule): string {
  return prefix ? `Names that start with ${prefix}` : "The whole bucket";
}
