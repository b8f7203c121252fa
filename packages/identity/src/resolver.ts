import { isValidHandle } from '@atproto/syntax'
import { ForbiddenHost, type Http, isNoSuchName, parseObject, type Rank } from '@skyweir/network'
import { type Fields, isDid } from '@skyweir/protocol'
import type { Settings } from '@skyweir/runtime'
import { didsIn, resolveDirectly } from './direct-handles.ts'
import { type Asking, LOOKUP, readDocument, under } from './lookup.ts'
import { PlcDirectories } from './plc.ts'
import { UnknownDid } from './unknown-did.ts'

/** Resolves DIDs and handles on the network, with no cache. */
export class Resolver {
  private readonly http: Http
  private readonly plc: PlcDirectories
  private readonly handleService: string | undefined

  constructor(http: Http, settings: Pick<Settings, 'PLC_URL' | 'HANDLE_RESOLVER_URL'>) {
    this.http = http
    this.plc = new PlcDirectories(http, settings.PLC_URL)
    this.handleService = settings.HANDLE_RESOLVER_URL
  }

  resolveDid(did: string, asking: Asking = {}): Promise<Fields> {
    return /^did:plc:[a-z0-9]+$/i.test(did) ? this.plc.resolve(did, asking) : this.resolveWeb(did, asking)
  }

  /** Null if the handle names no DID. */
  async resolveHandle(handle: string, rank: Rank = 'caller'): Promise<string | null> {
    if (!this.handleService) return resolveDirectly(this.http, handle, rank)
    const url = under(this.handleService, `xrpc/com.atproto.identity.resolveHandle?handle=${handle}`)
    const { status, body } = await this.http.request(url, { ...LOOKUP, rank, trusted: true })
    if (status === 400 || status === 404) return null
    const did = status === 200 && parseObject(body.toString())?.did
    if (!isDid(did)) throw new Error(`the handle resolver's answer has no DID (status ${status})`)
    return did
  }

  /** The DID whose repo publishes a lexicon. Only the NSID's own authority is asked, and never a domain above it. */
  async resolveAuthority(nsid: string): Promise<string> {
    const name = `_lexicon.${nsid.split('.').slice(0, -1).reverse().join('.').toLowerCase()}`
    const [did, ...others] = didsIn(await this.http.names.texts(name))
    if (!did || others.length > 0) throw new Error(`the TXT records of ${name} must name one DID`)
    return did
  }

  private async resolveWeb(did: string, { rank, evenUncounted }: Asking): Promise<Fields> {
    const host = /^did:web:([^:%]+)(?:%3A(\d{1,5}))?$/i.exec(did)
    const isLocal = host?.[1] === 'localhost'
    const origin = isLocal ? `http://localhost:${host[2] ?? 80}` : `https://${host?.[1]}`
    if (!host || !(isLocal || (isValidHandle(host[1] ?? '') && !host[2])) || !URL.canParse(origin)) {
      throw new UnknownDid(`${did} is neither a did:plc nor a did:web of a host name alone`, false)
    }
    const url = new URL('/.well-known/did.json', origin)
    const reply = await this.http.request(url, { ...LOOKUP, rank, evenUncounted }).catch((error) => {
      if (error instanceof ForbiddenHost) throw new UnknownDid(error.message, false)
      throw isNoSuchName(error) ? new UnknownDid(`${origin} does not exist`, true) : error
    })
    return readDocument(did, origin, reply)
  }
}
