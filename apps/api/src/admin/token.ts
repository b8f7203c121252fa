import { createHmac, hash, timingSafeEqual } from 'node:crypto'

const PASS_MS = 24 * 3_600_000

const sign = (token: string, expiresAt: number) =>
  `${expiresAt}.${createHmac('sha256', token).update(`pass ${expiresAt}`).digest('base64url')}`
const digest = (text: string) => hash('sha256', text, 'buffer')

/** A pass works as the admin token for a day. A sign-in link carries a pass, so the token stays out of logs. */
export function makePass(token: string, now = Date.now()): string {
  return sign(token, now + PASS_MS)
}

export function isAdmin(given: string, token: string): boolean {
  const expiresAt = Number.parseInt(given, 10)
  const accepted = expiresAt > Date.now() ? [token, sign(token, expiresAt)] : [token]
  return accepted.some((expected) => timingSafeEqual(digest(given), digest(expected)))
}
