// The lookups of DID documents that entries are waiting for.

import type { Directory, Need } from '@skyweir/identity'
import { growingTo } from '@skyweir/runtime'
import type { Entry } from '@skyweir/source'
import { LRUCache } from 'lru-cache'

/** For this long after a DID's lookup has failed, its new entries get the same failure without another lookup. */
const TROUBLE_MS = 5000

/** An entry, with what a worker remembers of it if it was left out of an earlier batch to wait for a key. */
export interface QueuedEntry extends Entry {
  /** When the entry was first in a batch. A DID document from before then may be too old to check it against. */
  seenAt?: number
  waits?: KeyWait[]
  /** Set where a worker has filtered the entry before, and it is being judged again. See `Reordering`. */
  isRecalled?: boolean
}

/** One lookup of a DID document, shared by the entries that need it. */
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

/** An account has one lookup at a time. Its later entries wait for the same one, so they keep their order. */
export class KeyWaits {
  private readonly directory: Directory
  private readonly open = new Map<string, KeyWait>()
  private readonly troubled = new LRUCache<string, Error>({ ...growingTo(50_000), ttl: TROUBLE_MS })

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

  /** To be called when an entry is in a batch again, so that its account's later entries stop waiting behind it. */
  release({ waits = [] }: QueuedEntry): void {
    for (const wait of waits) {
      if (this.open.get(wait.did) !== wait) continue
      this.open.delete(wait.did)
      if (wait.failure) this.troubled.set(wait.did, wait.failure)
      else this.troubled.delete(wait.did)
    }
  }

  /**
   * The failure that this entry gets in place of a new lookup, if any. A parked entry ignores other entries'
   * failures.
   */
  failureOf({ waits, attempts }: QueuedEntry, did: string): Error | undefined {
    const own = waits?.find((wait) => wait.did === did && wait.failure)?.failure
    return own ?? (attempts === 0 ? this.troubled.get(did) : undefined)
  }
}
