/** Counts as a PDS does: the first request opens a window, and the reset is given rounded down. */
export function fixedWindow(limit, seconds, skewMs = 0) {
  const windows = []
  return {
    windows,
    rejected: () => windows.reduce((sum, { count }) => sum + Math.max(count - limit, 0), 0),
    take() {
      const now = Date.now()
      if (!(now < windows.at(-1)?.end)) windows.push({ end: now + seconds * 1000, count: 0 })
      const window = windows.at(-1)
      const isAllowed = ++window.count <= limit
      const headers = {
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
