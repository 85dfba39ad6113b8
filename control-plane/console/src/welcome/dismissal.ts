const key = (userId: string) => `postern.welcomed.${userId}`;

export function wasWelcomed(userId: string): boolean {
  return localStorage.getItem(key(userId)) !== null;
}

export function markWelcomed(userId: string) {
  localStorage.setItem(key(userId), "yes");
}
