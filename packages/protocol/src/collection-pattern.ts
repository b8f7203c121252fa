/** A pattern is an NSID, or a prefix that ends in `*`, such as `app.bsky.feed.*`. */
export function matchesCollection(patterns: readonly string[], nsid: string): boolean {
  return patterns.some((pattern) =>
    pattern.endsWith('*') ? nsid.startsWith(pattern.slice(0, -1)) : nsid === pattern,
  )
}
