// Resolves a handle by asking its own domain, for when `HANDLE_RESOLVER_URL` is not set.
import { isValidTld } from '@atproto/syntax'
import { ForbiddenHost, type Http, isNoSuchName, type Rank, type Reply, TooLarge } from '@skyweir/network'
import { isDid } from '@skyweir/protocol'
import { getDomain } from 'tldts'
import { LOOKUP } from './lookup.ts'

/**
 * Tries the DNS TXT record, which wins a conflict, and then `/.well-known/atproto-did`. Null if neither names
 * a DID.
 */
export async function resolveDirectly(
  http: Http,
  handle: string,
  rank: Rank,
  origin = `https://${handle}`,
): Promise<string | null> {
  if (!isValidTld(handle)) return null
  let dnsOutage: unknown
  const texts = await http.names.texts(`_atproto.${handle}`).catch((error) => {
    dnsOutage = error
    return []
  })
  const [listed, ...others] = didsIn(texts)
  if (listed) return others.length === 0 ? listed : null

  const served = await readWellKnown(http, new URL('/.well-known/atproto-did', origin), rank)
  if (!served && dnsOutage) throw dnsOutage
  return served
}

export function didsIn(texts: string[]): Set<string> {
  return new Set(texts.map((text) => /^did=(.*)$/.exec(text)?.[1]).filter(isDid))
}

async function readWellKnown(http: Http, url: URL, rank: Rank): Promise<string | null> {
  try {
    // DNS is asked before the limiter, so that a name that hangs or does not exist uses none of its
    // provider's budget.
    await http.names.assertExists(url.hostname)
    const { status, body } = await http.request(url, {
      ...LOOKUP,
      rank,
      // alice.bsky.social and bob.bsky.social are two hosts, with one server behind them.
      provider: getDomain(url.hostname) ?? url.hostname,
      followRedirects: true,
      closesConnection: true,
      check: (reply) => assertAnswers(url, reply),
    })
    const text = body.toString().trim()
    return status === 200 && isDid(text) ? text : null
  } catch (error) {
    if (error instanceof ForbiddenHost || error instanceof TooLarge || isNoSuchName(error)) return null
    throw error
  }
}

/**
 * Throws for a status that says nothing about the handle. That includes 403, which firewalls send to busy
 * clients.
 */
function assertAnswers({ origin }: URL, { status }: Reply): void {
  if (status === 403 || status === 408 || status >= 500) throw new Error(`${origin} answered ${status}`)
}
