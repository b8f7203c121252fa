/**
 * Options that limit an `LRUCache` to this many entries, and let it grow as it fills. With `max` it would allocate
 * room for all of them at once, which for large caches costs tens of milliseconds and megabytes at every start.
 */
export function growingTo(entries: number) {
  return { maxSize: entries, sizeCalculation: () => 1 }
}
