import { Resolver as DnsResolver } from 'node:dns/promises'
import { isValidHandle, isValidTld } from '@atproto/syntax'
import { type Fields, isDid, isMap } from '@skyweir/protocol'
import { errorCode } from '@skyweir/runtime'
import type { Http, Request } from './http.ts'
import { ForbiddenHost } from './public-only.ts'

export interface ResolverOptions {
  plcUrl: string
  handleResolverUrl: string | undefined
  dnsServers?: string[]
}

/** There is no document for this DID. Any other error from a resolver is an outage. */
export class UnknownDid extends Error {
  /** True where the document may yet appear: a PLC replica can lag behind the firehose. */
  readonly mayAppear: boolean

  constructor(message: string, mayAppear: boolean) {
    super(message)
    this.mayAppear = mayAppear
  }
}

const NO_SUCH_NAME = new Set(['ENOTFOUND', 'ENODATA'])
const MAX_DOCUMENT_BRACKETS = 500

const LOOKUP = { maxBytes: 64_000, timeoutMs: 5000, patienceMs: 5000 }

type Get = (
  url: URL,
  options: Pick<Request, 'trusted' | 'followRedirects' | 'evenUncounted'>,
) => Promise<{ status: number; text: string }>

/** Resolves DIDs and handles, with no cache. */
export class Resolver {
  private readonly options: ResolverOptions
  private readonly get: Get
  private readonly dns = new DnsResolver({ timeout: 2000, tries: 2 })

  constructor(http: Http, options: ResolverOptions) {
    this.options = options
    if (options.dnsServers) this.dns.setServers(options.dnsServers)
    this.get = async (url, more) => {
      const { status, body } = await http.request(url, { ...LOOKUP, ...more })
      if (status >= 500) throw new Error(`${url.origin} answered ${status}`)
      return { status, text: body.toString() }
    }
  }

  async resolveDid(did: string, evenUncounted = false): Promise<Fields> {
    const { status, text } = await this.fetchDocument(did, evenUncounted)
    if (status === 404 || status === 410) throw new UnknownDid(`${did} has no document (${status})`, true)
    const document = status === 200 ? parseObject(text) : undefined
    if (!document) throw new Error(`the answer for ${did} is not a DID document (status ${status})`)
    if (document.id !== did) throw new UnknownDid(`the document for ${did} has another id`, true)
    return document
  }

  /** Null if the handle names no DID. */
  async resolveHandle(handle: string): Promise<string | null> {
    const { handleResolverUrl } = this.options
    if (handleResolverUrl) return this.askService(handleResolverUrl, handle)
    if (!isValidTld(handle)) return null
    return resolveHandleDirectly(handle, (name) => this.dns.resolveTxt(name), this.get)
  }

  /** The DID whose repo publishes a lexicon. Only the NSID's own authority is asked, and never a domain above it. */
  async resolveAuthority(nsid: string): Promise<string> {
    const name = `_lexicon.${nsid.split('.').slice(0, -1).reverse().join('.').toLowerCase()}`
    const records = await this.dns
      .resolveTxt(name)
      .catch((error) => (NO_SUCH_NAME.has(errorCode(error) ?? '') ? [] : Promise.reject(error)))
    const [did, ...others] = didsIn(records)
    if (!did || others.length > 0) throw new Error(`the TXT records of ${name} must name one DID`)
    return did
  }

  close(): void {
    this.dns.cancel()
  }

  private async fetchDocument(did: string, evenUncounted: boolean) {
    if (/^did:plc:[a-z0-9]+$/i.test(did))
      return this.get(under(this.options.plcUrl, did), { trusted: true, evenUncounted })
    const host = /^did:web:([^:%]+)(?:%3A(\d{1,5}))?$/i.exec(did)
    const isLocal = host?.[1] === 'localhost'
    const origin = isLocal ? `http://localhost:${host[2] ?? 80}` : `https://${host?.[1]}`
    if (!host || !(isLocal || (isValidHandle(host[1] ?? '') && !host[2])) || !URL.canParse(origin)) {
      throw new UnknownDid(`${did} is neither a did:plc nor a did:web of a host name alone`, false)
    }
    return this.get(new URL('/.well-known/did.json', origin), { evenUncounted }).catch((error) => {
      if (error instanceof ForbiddenHost) throw new UnknownDid(error.message, false)
      throw errorCode(error) === 'ENOTFOUND' ? new UnknownDid(`${origin} does not exist`, true) : error
    })
  }

  private async askService(service: string, handle: string): Promise<string | null> {
    const { status, text } = await this.get(
      under(service, `xrpc/com.atproto.identity.resolveHandle?handle=${handle}`),
      { trusted: true },
    )
    if (status === 400 || status === 404) return null
    const did = parseObject(text)?.did
    if (!isDid(did)) throw new Error(`the handle resolver's answer has no DID (status ${status})`)
    return did
  }
}

/** DNS first, since it wins a conflict, and then the host's well-known file. */
export async function resolveHandleDirectly(
  handle: string,
  resolveTxt: (name: string) => Promise<string[][]>,
  get: Get,
): Promise<string | null> {
  let dnsOutage: unknown
  const records = await resolveTxt(`_atproto.${handle}`).catch((error) => {
    if (!NO_SUCH_NAME.has(errorCode(error) ?? '')) dnsOutage = error
    return []
  })
  const dids = didsIn(records)
  if (dids.size > 1) return null
  for (const did of dids) return did

  const url = new URL(`https://${handle}/.well-known/atproto-did`)
  const reply = await get(url, { followRedirects: true }).catch((error) => {
    if (error instanceof ForbiddenHost || NO_SUCH_NAME.has(errorCode(error) ?? '')) return undefined
    throw error
  })
  const did = reply?.status === 200 ? reply.text.trim() : undefined
  if (isDid(did)) return did
  if (dnsOutage) throw dnsOutage
  return null
}

function didsIn(records: string[][]): Set<string> {
  return new Set(records.map((chunks) => /^did=(.*)$/.exec(chunks.join(''))?.[1]).filter(isDid))
}

function under(base: string, path: string): URL {
  return new URL(`${base.replace(/\/+$/, '')}/${path}`)
}

/** Undefined for anything but a JSON object. Counting brackets bounds the nesting, for whatever walks it. */
export function parseObject(text: string, maxBrackets = MAX_DOCUMENT_BRACKETS): Fields | undefined {
  try {
    const value: unknown =
      text.split(/[[{]/, maxBrackets + 1).length > maxBrackets ? undefined : JSON.parse(text)
    return isMap(value) ? value : undefined
  } catch {
    return undefined
  }
}
