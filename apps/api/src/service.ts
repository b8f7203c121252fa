import type { AddressInfo } from 'node:net'
import type { Site } from '@skyweir/bsky'
import type { Settings } from '@skyweir/runtime'
import type { FastifyInstance } from 'fastify'

const SERVICES = { bsky_appview: 'BskyAppView', bsky_notif: 'BskyNotificationService' }

/**
 * This AppView's URL and DID. They are worked out on first use, since the default URL needs the server's
 * port.
 */
export class Service {
  private readonly server: FastifyInstance
  private readonly settings: Settings
  private known: { url: string; did: string; site: Site } | undefined

  constructor(server: FastifyInstance, settings: Settings) {
    this.server = server
    this.settings = settings
  }

  get identity() {
    if (this.known) return this.known
    const { PUBLIC_URL, SERVICE_DID, CDN_URL, TRUSTED_VERIFIERS = [] } = this.settings
    const url = PUBLIC_URL ?? `http://localhost:${(this.server.server.address() as AddressInfo).port}`
    const site = { imageUrl: CDN_URL ?? `${url}/img`, videoUrl: `${url}/vid`, verifiers: TRUSTED_VERIFIERS }
    this.known = { url, did: SERVICE_DID ?? `did:web:${encodeURIComponent(new URL(url).host)}`, site }
    return this.known
  }

  /** Accepts `did#service`, as the specification has it, and the bare DID, which Bluesky's PDS sends. */
  isAudience(audience: string): boolean {
    const { did } = this.identity
    return audience === did || Object.keys(SERVICES).some((id) => audience === `${did}#${id}`)
  }

  /**
   * The did:web document, or undefined for another DID method. It has no key, since the AppView signs
   * nothing.
   */
  document(): object | undefined {
    const { did, url } = this.identity
    if (!did.startsWith('did:web:')) return undefined
    const serviceEndpoint = this.settings.PUBLIC_URL || !this.settings.SERVICE_DID ? url : endpointOf(did)
    const service = Object.entries(SERVICES).map(([id, type]) => ({ id: `#${id}`, type, serviceEndpoint }))
    return { '@context': ['https://www.w3.org/ns/did/v1'], id: did, service }
  }
}

function endpointOf(didWeb: string): string {
  const host = didWeb.slice('did:web:'.length).replace(/%3A/i, ':')
  return `${/^localhost(:|$)/.test(host) ? 'http' : 'https'}://${host}`
}
