import type { Resolver } from '@skyweir/network'
import { type Position, readDidDocument } from '@skyweir/protocol'
import { grouped } from '@skyweir/runtime'
import {
  type Database,
  type FetchedIdentity,
  type Interner,
  loadIdentities,
  queueChecks,
  recentRotations,
  type StoredIdentity,
  saveIdentities,
} from '@skyweir/store'
import { LRUCache } from 'lru-cache'

const CACHED_IDENTITIES = 150_000
const CACHE_MS = 3_600_000
/** `#identity` events are best effort, so an active account's document is fetched again after this. */
const DOCUMENT_MS = 24 * 3_600_000
/** Covers a rotation whose transaction began before the last poll and committed after it. */
const ROTATION_SLACK_MS = 2000
const SAVE_LINGER_MS = 25

interface Lookup {
  startedAt: number
  identity: Promise<StoredIdentity>
}

type Fetched = Omit<FetchedIdentity, 'actor'> & { did: string }

/** DID documents: from memory, else from Postgres, else from the network. */
export class Directory {
  private readonly cache = new LRUCache<string, StoredIdentity>({ max: CACHED_IDENTITIES, ttl: CACHE_MS })
  private readonly lookups = new Map<string, Lookup>()
  private readonly db: Database
  private readonly actors: Interner
  private readonly resolver: Resolver
  private polledAt = Date.now()
  private readonly save = grouped((documents: Fetched[]) => this.saveAll(documents), SAVE_LINGER_MS)

  constructor(db: Database, actors: Interner, resolver: Resolver) {
    this.db = db
    this.actors = actors
    this.resolver = resolver
  }

  /** What is known of these DIDs without the network. */
  async known(dids: Iterable<string>): Promise<Map<string, StoredIdentity>> {
    const found = new Map<string, StoredIdentity>()
    const missing: string[] = []
    for (const did of new Set(dids)) {
      const identity = this.cache.get(did)
      if (identity) found.set(did, identity)
      else missing.push(did)
    }
    if (missing.length === 0) return found
    const loaded = await this.load(missing)
    const staleAt = Date.now() - DOCUMENT_MS
    const expired = loaded.filter(({ resolvedAt }) => resolvedAt !== null && resolvedAt < staleAt)
    await queueChecks(
      this.db,
      expired.map(({ actor }) => actor),
      staleAt,
      false,
    )
    for (const identity of loaded) found.set(identity.did, identity)
    return found
  }

  /** Drops from memory the keys that other workers have found to be rotated. */
  async forgetRotated(): Promise<void> {
    const now = Date.now()
    for (const did of await recentRotations(this.db, now - this.polledAt + ROTATION_SLACK_MS))
      this.cache.delete(did)
    this.polledAt = now
  }

  /** Queues a check for each DID that has never had one, and for each that `changed` before `changedAt`. */
  async track(dids: string[], changed: string[], changedAt: number): Promise<void> {
    const known = await this.known(dids)
    const unseen = [...new Set(dids)].filter((did) => !known.has(did))
    if (unseen.length + changed.length === 0) return
    const id = await this.actors.intern([...unseen, ...changed])
    await queueChecks(this.db, unseen.map(id), 0, false)
    await queueChecks(this.db, [...new Set(changed)].map(id), changedAt, true)
  }

  /** Fetches and saves a document, unless a fetch that began at `notBefore` or later is under way. */
  lookUp(did: string, position: Position, notBefore: number, evenUncounted = false): Promise<StoredIdentity> {
    const current = this.lookups.get(did)
    if (current && current.startedAt >= notBefore) return current.identity
    const startedAt = Date.now()
    const identity = this.resolver.resolveDid(did, evenUncounted).then(async (document) => {
      const saved = await this.save({
        ...readDidDocument(document),
        did,
        document,
        resolvedAt: startedAt,
        position,
      })
      const identity = saved.find((identity) => identity.did === did)
      if (!identity) throw new Error(`the document of ${did} was not saved`)
      return identity
    })
    const lookup = { startedAt, identity }
    const finish = () => this.lookups.get(did) === lookup && this.lookups.delete(did)
    identity.then(finish, finish)
    this.lookups.set(did, lookup)
    return identity
  }

  /** What is known, if it was asked for at `notBefore` or later, and otherwise what the network says. */
  async resolve(did: string, notBefore = 0): Promise<StoredIdentity> {
    const identity = (await this.known([did])).get(did)
    return identity?.resolvedAt && identity.resolvedAt >= notBefore ? identity : this.refresh(did, notBefore)
  }

  /** A lookup that no event asked for. One that a caller of the API waits on is made `evenUncounted`. */
  refresh(did: string, notBefore: number, { evenUncounted = false } = {}): Promise<StoredIdentity> {
    return this.lookUp(did, { epoch: null, seq: 0, time: Date.now() }, notBefore, evenUncounted)
  }

  /** The DID that a handle points at. Throws unless that claims it back. */
  async resolveHandle(handle: string): Promise<string> {
    const did = await this.resolver.resolveHandle(handle)
    if (!did) throw new Error('no account has this handle')
    const claims = ({ claimedHandle }: StoredIdentity) => claimedHandle === handle
    if (claims(await this.resolve(did)) || claims(await this.refresh(did, Date.now()))) return did
    throw new Error(`it points at ${did}, which does not claim it`)
  }

  private async load(dids: string[]): Promise<StoredIdentity[]> {
    const identities = await loadIdentities(this.db, dids)
    for (const identity of identities) {
      this.cache.set(identity.did, identity)
      this.actors.remember(identity.did, identity.actor)
    }
    return identities
  }

  private async saveAll(documents: Fetched[]): Promise<StoredIdentity[]> {
    const newest = new Map(
      documents.toSorted((a, b) => a.resolvedAt - b.resolvedAt).map((fetched) => [fetched.did, fetched]),
    )
    const id = await this.actors.intern(newest.keys())
    await saveIdentities(
      this.db,
      [...newest.values()].map((fetched) => ({ ...fetched, actor: id(fetched.did) })),
    )
    return this.load([...newest.keys()])
  }
}
