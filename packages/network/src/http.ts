import { lookup as systemLookup } from 'node:dns'
import type { LookupFunction } from 'node:net'
import { CONNECT_ATTEMPT_MS } from '@skyweir/runtime'
import { Agent } from 'undici'
import { Exchange, type Reply, type Request } from './exchange.ts'
import { HostNames } from './host-names.ts'
import type { Limiter, Ticket } from './limiter/limiter.ts'
import { NotYet } from './limiter/not-yet.ts'
import { assertPublic, publicOnly } from './public-only.ts'

/** A request fails with `NotYet` after this many 429s, however long the caller is willing to wait. */
const MAX_THROTTLES = 10
/** A host that sends nothing for this long is given up on, however long the whole exchange may take. */
const SILENCE_MS = 30_000
const UNCOUNTED: Ticket = { answered: () => false, end() {} }

function openAgent(lookup: LookupFunction): Agent {
  return new Agent({
    allowH2: false,
    headersTimeout: SILENCE_MS,
    bodyTimeout: SILENCE_MS,
    connect: { lookup, autoSelectFamily: true, autoSelectFamilyAttemptTimeout: CONNECT_ATTEMPT_MS },
  })
}

/** Every outbound request goes through here, and each hop of it through the limiter. */
export class Http implements Disposable {
  readonly limiter: Limiter
  readonly names: HostNames
  private readonly allowPrivateHosts: boolean
  /**
   * Separate pools, so that a connection made without the address check is never reused for a URL that needs
   * it.
   */
  private readonly agents: Record<'trusted' | 'systemDns' | 'stranger', Agent>
  private readonly open = new Set<Exchange>()
  private closed: Error | undefined

  constructor(limiter: Limiter, allowPrivateHosts: boolean, dnsServers?: string[]) {
    this.limiter = limiter
    this.allowPrivateHosts = allowPrivateHosts
    this.names = new HostNames(dnsServers)
    const checked = (lookup: LookupFunction) => (allowPrivateHosts ? lookup : publicOnly(lookup))
    this.agents = {
      trusted: openAgent(systemLookup),
      systemDns: openAgent(checked(systemLookup)),
      stranger: openAgent(checked(this.names.lookup)),
    }
  }

  /**
   * Throws if the host does not answer. A 429 is waited out, or becomes `NotYet`. Any other status is
   * returned.
   */
  async request(url: URL, request: Request): Promise<Reply> {
    const giveUpAt = performance.now() + request.patienceMs
    for (let throttles = 0; throttles < MAX_THROTTLES; throttles++) {
      const exchange = new Exchange(url, request, (hop, isFirstOrigin) =>
        this.admit(hop, request, isFirstOrigin, giveUpAt),
      )
      this.open.add(exchange)
      try {
        const reply = await exchange.send()
        if (reply) return reply
      } finally {
        this.open.delete(exchange)
      }
    }
    throw new NotYet(url.host, 'it keeps answering 429', 60_000)
  }

  close(): void {
    this.closed = new Error('stopping')
    for (const exchange of this.open) exchange.abandon(this.closed)
    this.limiter.close(this.closed)
    this.names.close()
    for (const agent of Object.values(this.agents)) agent.destroy().catch(() => {})
  }

  [Symbol.dispose](): void {
    this.close()
  }

  /**
   * Checks one hop's address and waits for the limiter. A redirect to another origin is no longer trusted,
   * and uses the provider's budget only if it stays under the provider's domain.
   */
  private async admit(url: URL, request: Request, isFirstOrigin: boolean, giveUpAt: number) {
    if (this.closed) throw this.closed
    const isTrusted = request.trusted && isFirstOrigin
    if (!isTrusted && !this.allowPrivateHosts) assertPublic(url)
    const agent = this.agents[isTrusted ? 'trusted' : request.systemDns ? 'systemDns' : 'stranger']
    if (request.evenUncounted && !(await this.limiter.isAvailable())) return { agent, ticket: UNCOUNTED }
    const { rank, lane, provider, signal } = request
    const ticket = await this.limiter.take(url, {
      patienceMs: Math.max(giveUpAt - performance.now(), 0),
      provider: isFirstOrigin || url.hostname.endsWith(`.${provider}`) ? provider : undefined,
      rank,
      lane,
      signal,
    })
    return { agent, ticket }
  }
}
