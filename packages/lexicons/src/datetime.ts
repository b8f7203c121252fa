const DATETIME =
  /^(\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d)(?:[.,](\d{1,3})\d*)?)?(?:Z|([+-])(\d\d)(?::?(\d\d))?)?)?$/i
const MAX_LENGTH = 64
/**
 * `Date.UTC` reads the year 0099 as 1999. The calendar repeats every 400 years, so add a cycle and subtract
 * it after.
 */
const CYCLE = { years: 400, ms: 146_097 * 86_400_000 }

/**
 * A datetime field as epoch milliseconds. The seconds, the offset or the whole time may be left out, and with no
 * offset it is in UTC. The SQL function `as_instant` must read exactly the same.
 */
export function readDatetime(text: unknown): number | undefined {
  const parts = typeof text === 'string' && text.length <= MAX_LENGTH ? DATETIME.exec(text) : null
  if (!parts) return undefined
  const part = (index: number) => Number(parts[index] ?? 0)
  const day = new Date(Date.UTC(part(1) + CYCLE.years, part(2) - 1, part(3)))
  if (day.getUTCMonth() !== part(2) - 1) return undefined
  if (part(4) > 24 || part(5) > 59 || part(6) > 60 || part(9) > 23 || part(10) > 59) return undefined
  const offset = (parts[8] === '-' ? -1 : 1) * (part(9) * 60 + part(10))
  const seconds = (part(4) * 60 + part(5) - offset) * 60 + part(6)
  return day.getTime() - CYCLE.ms + seconds * 1000 + Number((parts[7] ?? '').padEnd(3, '0'))
}
