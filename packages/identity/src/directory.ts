import { type Database, type Interner, onServerChange } from '@skyweir/db'
import { RANKS } from '@skyweir/network'
import { type DidClaims, type Position, Refusal, readDidDocument, type SignedBytes } from '@skyweir/protocol'
import { grouped, growingTo } from '@skyweir/runtime'
import { LRUCache } from 'lru-cache'
import {
  type Announcement,
  type FetchedIdentity,
  loadIdentities,
  queueChecks,
  recentRotations,
  type StoredIdentity,
  saveAnnouncements,
  saveIdentities,
} from './identities.ts'
import type { Asking } from './lookup.ts'
import { findMirrored } from './mirror/documents.ts'
import type { Resolver } from './resolver.ts'
import { cachedVerifiers } from './signature-thread.ts'

const CACHED_IDENTITIES = 150_000
const CACHE_MS = 3_600_000
/** `#identity` events are best effort, so an active account's document is fetched again after this. */
const DOCUMENT_MS = 24 * 3_600_000
/** Covers a rotation whose transaction began before the last poll and committed after it. */
const ROTATION_SLACK_MS = 2000
/**
 * Documents that arrive within this time are saved in one statement. The time grows with the lookups under
 * way.
 */
const LINGER_MS = { least: 5, most: 120, perLookup: 2 }

export interface DirectoryOptions {
  db: Database
  actors: Interner
  resolver: Resolver
  hasMirror: boolean
}

export interface Need extends Asking {
  /** The stream position of the event that needs the document. The default is the present time. */
  position?: Position
  /** Asks the PLC directory even if the mirror has the DID. */
  doubtsMirror?: boolean
}

/** A document that has been fetched and not yet saved. */
export interface Preview {
  claims: DidClaims
  save(): Promise<StoredIdentity>
}

interface Lookup {
  startedAt: number
  rank: number
  doubtsMirror: boolean
  identity: Promise<StoredIdentity>
}

type Fetched = Omit<FetchedIdentity, 'actor'> & { did: string }

/** DID documents: from memory, else from Postgres, else from the mirror, else from the network. */
export class Directory {
  private readonly cache = new LRUCache<string, StoredIdentity>({
    ...growingTo(CACHED_IDENTITIES),
    ttl: CACHE_MS,
  })
  private readonly lookups = new Map<string, Lookup>()
  private readonly verifiers = cachedVerifiers()
  private readonly options: DirectoryOptions
  private polledAt = Date.now()
  private readonly lingerMs = () =>
    Math.min(LINGER_MS.least + LINGER_MS.perLookup * this.lookups.size, LINGER_MS.most)
  private readonly save = grouped((documents: Fetched[]) => this.saveAll(documents), this.lingerMs)
  private readonly load = grouped((lists: string[][]) => this.loadAll(lists.flat()))
  private readonly readMirror = grouped((dids: string[]) => findMirrored(this.options.db, dids))

  constructor(options: DirectoryOptions) {
    this.options = options
    onServerChange(options.db, () => this.cache.clear())
  }

  /** Whether the DID's document is in memory. */
  has(did: string): boolean {
    return Boolean(this.cache.get(did)?.resolvedAt)
  }

  /** The identities of these DIDs that are in memory or in Postgres. It makes no network request. */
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
    for (const did of missing) {
      const identity = loaded.get(did)
      if (identity) found.set(did, identity)
    }
    return found
  }

  /** Drops from memory the keys that other workers have found to be rotated. */
  async forgetRotated(): Promise<void> {
    const now = Date.now()
    for (const did of await recentRotations(this.options.db, now - this.polledAt + ROTATION_SLACK_MS))
      this.cache.delete(did)
    this.polledAt = now
  }

  /** Queues a check of the document and handle of each DID that has no stored identity yet. */
  async track(dids: string[]): Promise<void> {
    const known = await this.known(dids)
    const unseen = [...new Set(dids)].filter((did) => !known.has(did))
    if (unseen.length === 0) return
    await queueChecks(this.options.db, unseen.map(await this.options.actors.intern(unseen)), 0)
  }

  /** Queues a check for each `#identity` event. The check will use a document fetched at `at` or later. */
  async announce(announcements: Announcement[], at: number): Promise<void> {
    const handles = new Map(announcements.map(({ did, handle }) => [did, handle]))
    const id = await this.options.actors.intern(handles.keys())
    await saveAnnouncements(
      this.options.db,
      [...handles].map(([did, handle]) => ({ actor: id(did), handle })),
      at,
    )
  }

  /**
   * Fetches and saves a document that is no older than `notBefore`. A lookup already under way is shared if
   * it began late enough, is at least as urgent, and does not use the mirror against the caller's wish.
   */
  refresh(did: string, notBefore: number, need: Need = {}): Promise<StoredIdentity> {
    const { doubtsMirror = false } = need
    const rank = RANKS.indexOf(need.rank ?? 'caller')
    const current = this.lookups.get(did)
    if (
      current &&
      current.startedAt >= notBefore &&
      current.rank <= rank &&
      (current.doubtsMirror || !doubtsMirror)
    )
      return current.identity
    const startedAt = Math.max(Date.now(), notBefore)
    const lookup = { startedAt, rank, doubtsMirror, identity: this.fetch(did, notBefore, startedAt, need) }
    const finish = () => this.lookups.get(did) === lookup && this.lookups.delete(did)
    lookup.identity.then(finish, finish)
    this.lookups.set(did, lookup)
    return lookup.identity
  }

  /** The stored identity if its document was fetched at `notBefore` or later, and otherwise a fresh one. */
  async resolve(did: string, notBefore = 0, need: Need = {}): Promise<StoredIdentity> {
    const identity = (await this.known([did])).get(did)
    return identity?.resolvedAt && identity.resolvedAt >= notBefore
      ? identity
      : this.refresh(did, notBefore, need)
  }

  /** Fetches a document without saving it, for a DID that may turn out to be of no interest. */
  preview(did: string, need: Need = {}): Promise<Preview> {
    return this.look(did, 0, Date.now(), need)
  }

  /** The DID that a handle resolves to. Throws unless that DID's document claims the handle. */
  async resolveHandle(handle: string): Promise<string> {
    const did = await this.options.resolver.resolveHandle(handle)
    if (!did) throw new Error('no account has this handle')
    const claims = ({ claimedHandle }: StoredIdentity) => claimedHandle === handle
    if (claims(await this.resolve(did)) || claims(await this.refresh(did, Date.now()))) return did
    throw new Error(`it points at ${did}, which does not claim it`)
  }

  isSignedBy(key: string | null, { message, signature }: SignedBytes): boolean {
    return key !== null && this.verifiers.memo(key)(message, signature)
  }

  /**
   * Checks the signature of a fetched commit against the account's current key. If it does not match, the
   * document is fetched once more, in case the key was rotated.
   */
  async assertSigned(did: string, signed: SignedBytes, need: Need = {}): Promise<void> {
    const startedAt = Date.now()
    const signs = ({ signingKey }: StoredIdentity) => this.isSignedBy(signingKey, signed)
    if (signs(await this.resolve(did, 0, need))) return
    if (signs(await this.refresh(did, startedAt, { ...need, doubtsMirror: true }))) return
    throw new Refusal('bad-signature', `the signature does not match the key of ${did}`)
  }

  private async fetch(
    did: string,
    notBefore: number,
    startedAt: number,
    need: Need,
  ): Promise<StoredIdentity> {
    return (await this.look(did, notBefore, startedAt, need)).save()
  }

  private async look(did: string, notBefore: number, startedAt: number, need: Need): Promise<Preview> {
    const { resolver, hasMirror } = this.options
    const { position = { epoch: null, seq: 0, time: startedAt }, doubtsMirror, ...asking } = need
    const mirrored = hasMirror && !doubtsMirror ? (await this.readMirror(did)).get(did) : undefined
    const { document, resolvedAt } =
      mirrored && mirrored.resolvedAt >= notBefore
        ? mirrored
        : { document: await resolver.resolveDid(did, asking), resolvedAt: startedAt }
    const claims = readDidDocument(document)
    const save = async () => {
      const identity = (await this.save({ ...claims, did, document, resolvedAt, position })).get(did)
      if (!identity) throw new Error(`the document of ${did} was not saved`)
      return identity
    }
    return { claims, save }
  }

  private remember(identities: StoredIdentity[]): Map<string, StoredIdentity> {
    for (const identity of identities) {
      const { did, actor, resolvedAt } = identity
      if ((resolvedAt ?? 0) >= (this.cache.get(did)?.resolvedAt ?? 0)) this.cache.set(did, identity)
      this.options.actors.remember(did, actor)
    }
    return new Map(identities.map((identity) => [identity.did, identity]))
  }

  private async loadAll(dids: string[]): Promise<Map<string, StoredIdentity>> {
    const { db } = this.options
    const loaded = await loadIdentities(db, dids)
    const staleAt = Date.now() - DOCUMENT_MS
    const expired = loaded.filter(({ resolvedAt }) => resolvedAt !== null && resolvedAt < staleAt)
    await queueChecks(
      db,
      expired.map(({ actor }) => actor),
      staleAt,
    )
    return this.remember(loaded)
  }

  private async saveAll(documents: Fetched[]): Promise<Map<string, StoredIdentity>> {
    const { db, actors } = this.options
    const newest = new Map(
      documents.toSorted((a, b) => a.resolvedAt - b.resolvedAt).map((fetched) => [fetched.did, fetched]),
    )
    const id = await actors.intern(newest.keys())
    const rows = [...newest.values()].map((fetched) => ({ ...fetched, actor: id(fetched.did) }))
    const saved = await saveIdentities(db, rows)
    for (const { did } of saved) newest.delete(did)
    // These were not saved because another process had already stored a later document, so load that one.
    if (newest.size > 0) saved.push(...(await loadIdentities(db, [...newest.keys()])))
    return this.remember(saved)
  }
}
