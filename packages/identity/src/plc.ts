import { type Http, NotYet, type Reply } from '@skyweir/network'
import type { Fields } from '@skyweir/protocol'
import { backoffMs } from '@skyweir/runtime'
import { type Asking, LOOKUP, readDocument, under } from './lookup.ts'
import { UnknownDid } from './unknown-did.ts'

/** Shorter limits for when there is another directory to fall back on. */
const WITH_FALLBACK = { timeoutMs: 2000, patienceMs: 1000 }
const MAX_AVOID_MS = 60_000

interface PlcDirectory {
  url: string
  failures: number
  /** Until this time, the directory is asked only after all the others. */
  avoidUntil: number
}

/**
 * The PLC directories, with failover. This class only chooses which to ask. Backing off from a directory that
 * is rate-limited or failing is the limiter's job, for the whole fleet.
 */
export class PlcDirectories {
  private readonly http: Http
  private readonly all: PlcDirectory[]

  constructor(http: Http, urls: string[]) {
    this.http = http
    this.all = urls.map((url) => ({ url, failures: 0, avoidUntil: 0 }))
  }

  /**
   * A DID is unknown only if a directory has its tombstone, or every directory lacks it: one alone may be
   * behind.
   */
  async resolve(did: string, { tries = 0, ...asking }: Asking): Promise<Fields> {
    const order = this.choose(tries)
    let outage: unknown
    let unknown: unknown
    for (const directory of order) {
      const url = under(directory.url, did)
      let document: Fields | undefined
      let isTombstoned = false
      const check = (reply: Reply) => {
        isTombstoned = reply.status === 410
        try {
          document = readDocument(did, url.origin, reply)
        } catch (error) {
          if (!(error instanceof UnknownDid)) throw error
          unknown = error
        }
      }
      try {
        const limits = directory === order.at(-1) ? LOOKUP : { ...LOOKUP, ...WITH_FALLBACK }
        await this.http.request(url, { ...limits, ...asking, trusted: true, check })
        directory.failures = directory.avoidUntil = 0
      } catch (error) {
        outage ??= error
        avoid(directory, error)
      }
      if (document) return document
      if (isTombstoned) throw unknown
    }
    throw outage ?? unknown
  }

  private choose(tries: number): PlcDirectory[] {
    const { all } = this
    if (all.length === 1) return all
    const now = performance.now()
    const usable = all.filter(({ avoidUntil }) => avoidUntil <= now)
    const avoided = all.filter(({ avoidUntil }) => avoidUntil > now)
    const start = tries % (usable.length || 1)
    const order = [...usable.slice(start), ...usable.slice(0, start), ...avoided]
    // Only this lookup tests whether a failed directory is back. Other lookups avoid it meanwhile.
    const [first] = order
    if (first?.failures) first.avoidUntil = Math.max(first.avoidUntil, now + WITH_FALLBACK.timeoutMs)
    return order
  }
}

function avoid(directory: PlcDirectory, error: unknown): void {
  const ms = error instanceof NotYet ? error.waitMs : backoffMs(directory.failures++, 1000, MAX_AVOID_MS)
  directory.avoidUntil = Math.max(directory.avoidUntil, performance.now() + ms)
}
