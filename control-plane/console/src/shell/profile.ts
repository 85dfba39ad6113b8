import { createContext, use } from "react";
import type { Profile } from "../api/schema";

export const ProfileContext = createContext<Profile | null>(null);

export function useProfile(): Profile {
  const profile = use(ProfileContext);
  if (!profile) throw new Error("nobody is signed in");
  return profile;
}
