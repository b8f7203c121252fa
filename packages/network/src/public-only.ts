import { isIP, type LookupFunction } from 'node:net'
import ipaddr from 'ipaddr.js'

/** A host that Skyweir will not talk to, however often it is asked. */
export class ForbiddenHost extends Error {
  constructor(host: string, why: string) {
    super(`${host} ${why}; ALLOW_PRIVATE_HOSTS=true permits that`)
  }
}

export function isPublicAddress(address: string): boolean {
  return ipaddr.process(address).range() === 'unicast'
}

/** A lookup that checks the very addresses that will be dialled, so a name cannot resolve differently in between. */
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

/** Throws unless the URL is HTTPS to a public address, or to a name, which is for `publicOnly` to check. */
export function assertPublic({ hostname, protocol }: URL): void {
  const address = hostname.replace(/^\[|\]$/g, '')
  if (isIP(address) && !isPublicAddress(address)) throw new ForbiddenHost(hostname, 'is a private address')
  if (protocol !== 'https:') throw new ForbiddenHost(hostname, 'is asked for over plain HTTP')
}
