import type { Directory, Need } from '@skyweir/identity'
import type { Entry } from '@skyweir/source'
import { LRUCache } from 'lru-cache'

/** A DID whose lookup has failed is not asked for again, by an entry from the stream, for this long. */
const TROUBLE_MS = 5000

/** An entry that may have been in an earlier batch, and have been left out of it for want of a key. */
export interface Queued extends Entry {
  /** When it was first in a batch. A document from before then may be too old to judge it by. */
  seenAt?: number
  waits?: KeyWait[]
  /** Set where a worker has dealt with it before, and it is only looked at again. See `Reordering`. */
  isRecalled?: boolean
}

/** One lookup, as the entries that need it see it. */
export class KeyWait {
  readonly did: string
  isOver = false
  failure: Error | undefined
  private readonly ending = Promise.withResolvers<void>()

  constructor(did: string) {
    this.did = did
  }

  get done(): Promise<void> {
    return this.ending.promise
  }

  end(failure?: unknown): void {
    if (this.isOver) return
    this.isOver = true
    if (failure) this.failure = failure instanceof Error ? failure : new Error(String(failure))
    this.ending.resolve()
  }
}

/** The lookups that entries are waiting for. An account's later entries wait behind its earlier ones, and keep their order. */
export class KeyWaits {
  private readonly directory: Directory
  private readonly open = new Map<string, KeyWait>()
  private readonly troubled = new LRUCache<string, Error>({ max: 50_000, ttl: TROUBLE_MS })

  constructor(directory: Directory) {
    this.directory = directory
  }

  get(did: string): KeyWait | undefined {
    return this.open.get(did)
  }

  start(did: string, notBefore: number, need: Need): KeyWait {
    const current = this.open.get(did)
    if (current) return current
    const wait = new KeyWait(did)
    this.open.set(did, wait)
    this.directory.refresh(did, notBefore, { ...need, rank: 'signature' }).then(
      () => wait.end(),
      (error) => wait.end(error),
    )
    return wait
  }

  /** To be called when an entry is in a batch again, so that those behind it may follow. */
  release({ waits = [] }: Queued): void {
    for (const wait of waits) {
      if (this.open.get(wait.did) !== wait) continue
      this.open.delete(wait.did)
      if (wait.failure) this.troubled.set(wait.did, wait.failure)
      else this.troubled.delete(wait.did)
    }
  }

  /** Why this entry should not wait for the DID's document. One that was parked always gets a lookup of its own. */
  failureOf({ waits, attempts }: Queued, did: string): Error | undefined {
    const own = waits?.find((wait) => wait.did === did && wait.failure)?.failure
    return own ?? (attempts === 0 ? this.troubled.get(did) : undefined)
  }
}
