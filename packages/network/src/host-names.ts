import { type LookupAddress, lookup as systemLookup } from 'node:dns'
import { Resolver } from 'node:dns/promises'
import { readFileSync } from 'node:fs'
import type { LookupFunction } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { errorCode, growingTo } from '@skyweir/runtime'
import { LRUCache } from 'lru-cache'

const CACHE = { ...growingTo(10_000), ttl: 30_000 }
/** Some DNS servers never answer an AAAA query, so once there are IPv4 addresses it gets only this long. */
const IPV6_GRACE_MS = 100

/** True for the errors that say that a name has no such record. Any other error of DNS is an outage. */
export function isNoSuchName(error: unknown): boolean {
  return ['ENOTFOUND', 'ENODATA'].includes(errorCode(error) ?? '')
}

/**
 * DNS for host names that strangers choose. Node's `dns.lookup` runs on two threads, so two names that hang
 * would block every other connection. This class queries the DNS servers directly, for any number of names at
 * once.
 */
export class HostNames {
  private readonly dns = new Resolver({ timeout: 2000, tries: 2 })
  private readonly cache = new LRUCache<string, Promise<LookupAddress[]>>(CACHE)
  private readonly listed = readHostsFile()

  constructor(servers?: string[]) {
    if (servers) this.dns.setServers(servers)
  }

  /** For a socket's `lookup` option. */
  readonly lookup: LookupFunction = (hostname, options, callback) => {
    if (this.isLocal(hostname)) return systemLookup(hostname, options, callback)
    this.addressesOf(hostname).then(
      (all) => (options.all ? callback(null, all) : callback(null, all[0]?.address ?? '', all[0]?.family)),
      (error) => callback(error, []),
    )
  }

  /** Throws as a connection to the host would, if it has no address. */
  async assertExists(hostname: string): Promise<void> {
    if (!this.isLocal(hostname)) await this.addressesOf(hostname)
  }

  /** The text of each TXT record. Empty if the name does not exist. */
  async texts(name: string): Promise<string[]> {
    return (await this.dns.resolveTxt(name).catch(orNone)).map((chunks) => chunks.join(''))
  }

  close(): void {
    this.dns.cancel()
  }

  /** Names that only this machine can answer for. */
  private isLocal(hostname: string): boolean {
    return hostname === 'localhost' || hostname.endsWith('.localhost') || this.listed.has(hostname)
  }

  private addressesOf(hostname: string): Promise<LookupAddress[]> {
    const known = this.cache.get(hostname)
    if (known) return known
    const asking = this.ask(hostname)
    this.cache.set(hostname, asking)
    asking.catch(() => this.cache.delete(hostname))
    return asking
  }

  private async ask(hostname: string): Promise<LookupAddress[]> {
    const asking6 = this.dns.resolve6(hostname).catch((): string[] => [])
    const v4 = await this.dns.resolve4(hostname).catch(orNone)
    const v6 = await (v4.length > 0 ? Promise.race([asking6, sleep(IPV6_GRACE_MS, [])]) : asking6)
    const all = [
      ...v4.map((address) => ({ address, family: 4 })),
      ...v6.map((address) => ({ address, family: 6 })),
    ]
    if (all.length === 0) throw Object.assign(new Error(`${hostname} has no address`), { code: 'ENOTFOUND' })
    return all
  }
}

function orNone(error: unknown): never[] {
  if (isNoSuchName(error)) return []
  throw error
}

function readHostsFile(): Set<string> {
  try {
    return new Set(readFileSync('/etc/hosts', 'utf8').replace(/#.*/g, '').toLowerCase().split(/\s+/))
  } catch {
    return new Set()
  }
}
