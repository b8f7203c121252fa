export type FixedWindow = ReturnType<typeof fixedWindow>

/**
 * A rate limit like a PDS's: the first request opens a window, and the reset time in the headers is rounded
 * down.
 */
export function fixedWindow(limit: number, seconds: number, skewMs = 0) {
  const windows: { end: number; count: number }[] = []
  return {
    windows,
    rejected: () => windows.reduce((sum, { count }) => sum + Math.max(count - limit, 0), 0),
    take() {
      const now = Date.now()
      let window = windows.at(-1)
      if (!window || now >= window.end) {
        window = { end: now + seconds * 1000, count: 0 }
        windows.push(window)
      }
      const isAllowed = ++window.count <= limit
      const headers: Record<string, string> = {
        date: new Date(now + skewMs).toUTCString(),
        'ratelimit-limit': `${limit}`,
        'ratelimit-remaining': `${Math.max(limit - window.count, 0)}`,
        'ratelimit-reset': `${Math.floor((window.end + skewMs) / 1000)}`,
        'ratelimit-policy': `${limit};w=${seconds}`,
        ...(!isAllowed && { 'retry-after': `${Math.ceil((window.end - now) / 1000)}` }),
      }
      return { status: isAllowed ? 200 : 429, headers }
    },
  }
}
