import { isIP, type LookupFunction } from 'node:net'
import ipaddr from 'ipaddr.js'

/** A host that Skyweir refuses to connect to. Retrying does not help. */
export class ForbiddenHost extends Error {
  constructor(host: string, why: string) {
    super(`${host} ${why}; ALLOW_PRIVATE_HOSTS=true permits that`)
  }
}

export function isPublicAddress(address: string): boolean {
  return ipaddr.process(address).range() === 'unicast'
}

/**
 * Wraps a DNS lookup so that it refuses private addresses. The socket dials the same addresses that were
 * checked, which defeats DNS rebinding.
 */
export function publicOnly(lookup: LookupFunction): LookupFunction {
  return (hostname, options, callback) =>
    lookup(hostname, { ...options, all: true }, (error, found) => {
      const addresses = Array.isArray(found) ? found : []
      const [first] = addresses
      if (error || !first) return callback(error, [])
      if (!addresses.every(({ address }) => isPublicAddress(address))) {
        return callback(new ForbiddenHost(hostname, 'resolves to a private address'), [])
      }
      return options.all ? callback(null, addresses) : callback(null, first.address, first.family)
    })
}

/**
 * Throws for a URL that is not HTTPS, or whose host is a private IP address. `publicOnly` checks host names.
 */
export function assertPublic({ hostname, protocol }: URL): void {
  const address = hostname.replace(/^\[|\]$/g, '')
  if (isIP(address) && !isPublicAddress(address)) throw new ForbiddenHost(hostname, 'is a private address')
  if (protocol !== 'https:') throw new ForbiddenHost(hostname, 'is asked for over plain HTTP')
}
