const DATETIME =
  /^(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d)?)(?:[.,](\d{1,3})\d*)?(?:Z|([+-]\d\d)(?::?(\d\d))?)?$/i
const EARLIEST = Date.parse('0001-01-01T00:00:00.000Z')
const LATEST = Date.parse('9999-12-31T23:59:59.999Z')

/**
 * Reads the timestamps that clients really write: any offset, or none for UTC. The result is clamped to
 * the years 1 to 9999, so that `formatDatetime` always gives a datetime that every validator accepts.
 */
export function parseDatetime(text: unknown): number | undefined {
  const parts = typeof text === 'string' && text.length <= 64 ? DATETIME.exec(text) : null
  if (!parts) return undefined
  const [, date, time, fraction, hours, minutes = '00'] = parts
  const ms = Date.parse(
    `${date}T${time}${fraction ? `.${fraction}` : ''}${hours ? `${hours}:${minutes}` : 'Z'}`,
  )
  return Number.isNaN(ms) ? undefined : Math.min(Math.max(ms, EARLIEST), LATEST)
}

export function formatDatetime(epochMs: number): string {
  return new Date(epochMs).toISOString()
}

/**
 * A record's `createdAt`. A record without one counts as made at the latest possible time, so that its event's time
 * is the earlier of the two. The validator allows a few ISO 8601 forms that are not read here. They count as 1970, as
 * at Bluesky.
 */
export function creationTime({ createdAt }: { createdAt?: unknown }): number {
  return typeof createdAt === 'string' ? (parseDatetime(createdAt) ?? 0) : Number.MAX_SAFE_INTEGER
}
