// The forms that a setting's value may take. Each has a parser, and a description for errors and the docs.
import { isIP } from 'node:net'
import { z } from 'zod'

export function whole(min: number, max: number) {
  const parse = z.string().regex(/^\d+$/).transform(Number).pipe(z.number().min(min).max(max))
  return { form: `a whole number from ${min} to ${max}`, parse }
}

export function choice<const T extends readonly string[]>(...choices: T) {
  return { form: `one of ${choices.join(', ')}`, parse: z.string().toLowerCase().pipe(z.enum(choices)) }
}

export function url(...schemes: string[]) {
  const parse = z.string().refine((text) => {
    // A Postgres URL may have a user and no host, which `URL` refuses, so a host is filled in for the check.
    const parsed = URL.parse(text.replace('@/', '@localhost/'))
    return text.includes('://') && schemes.includes(parsed?.protocol.slice(0, -1) ?? '')
  })
  return { form: `a URL that starts with ${schemes.map((scheme) => `${scheme}://`).join(' or ')}`, parse }
}

export const word = { form: 'up to 200 characters with no spaces', parse: z.string().regex(/^\S{1,200}$/) }

export function optional<T>({ form, parse }: { form: string; parse: z.ZodType<T, string> }) {
  return { form, parse: parse.optional() }
}

export const flag = { form: 'true or false', parse: z.stringbool() }

/** Exact NSIDs, and prefixes that end in `.*`. */
export const COLLECTION_PATTERN =
  /^[a-zA-Z][a-zA-Z0-9-]{0,62}(\.[a-zA-Z0-9-]{1,63}){0,20}(\.\*|\.[a-zA-Z0-9-]{1,63}\.[a-zA-Z][a-zA-Z0-9]{0,62})$/

export const collectionPattern = z
  .string()
  .regex(COLLECTION_PATTERN, 'expected an NSID, or a prefix that ends in .*')

export function listOf(form: string, item: z.ZodType<string, string>, least = 0) {
  const parse = z
    .string()
    .transform((text) => text.split(/[\s,]+/).filter(Boolean))
    .pipe(z.array(item).min(least))
  return { form: `${form}, with commas between`, parse }
}

export const socketUrl = url('wss', 'ws', 'https', 'http')
export const patterns = listOf('NSIDs, or prefixes that end in .*', collectionPattern)
/** How long each pattern's records are kept. An `ms` of null means for ever. */
export type Retention = { pattern: string; ms: number | null }[]

const UNIT_MS: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000, w: 604_800_000 }
const RULE = /^([^=]+)=(?:([1-9]\d{0,5})([smhdw])|forever)$/

function retentionRule(text: string): Retention[number] | undefined {
  const [, pattern = '', count, unit = ''] = RULE.exec(text) ?? []
  return pattern === '*' || COLLECTION_PATTERN.test(pattern)
    ? { pattern, ms: count ? Number(count) * (UNIT_MS[unit] ?? 0) : null }
    : undefined
}

export const retention = {
  form: 'rules such as app.bsky.feed.like=12h, app.bsky.feed.*=30d or app.bsky.feed.threadgate=forever, with commas between',
  parse: listOf('', z.string().refine(retentionRule)).parse.transform((rules) =>
    rules.flatMap((rule) => retentionRule(rule) ?? []),
  ),
}
export const did = z.string().regex(/^did:[a-z]+:[\w.:%-]*[\w.-]$/)

/** A DID, or a handle in any letter case, with or without its `@`. */
export const accountName = z.union([
  did,
  z
    .string()
    .regex(/^@?([a-z0-9-]{1,63}\.)+[a-z][a-z0-9-]{0,62}$/i)
    .transform((handle) => handle.replace('@', '').toLowerCase()),
])

export const labelerAddress = z.union([did, socketUrl.parse], 'expected a DID or a WebSocket URL')

export function isDnsServer(text: string): boolean {
  const url = URL.parse(`dns://${text}`)
  return (
    isIP(text) > 0 ||
    (url?.host === text && url.port !== '0' && isIP(url.hostname.replace(/^\[|\]$/g, '')) > 0)
  )
}

/** A URL to which a path is added. */
export const baseUrl = {
  form: url('https', 'http').form,
  parse: url('https', 'http').parse.transform((text) => text.replace(/\/+$/, '')),
}

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}
