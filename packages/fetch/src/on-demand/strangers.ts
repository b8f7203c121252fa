import { HandleChecks, type Preview, type StoredIdentity, UnknownDid } from '@skyweir/identity'
import type { Ingest } from '@skyweir/indexer'
import { Absent } from '@skyweir/network'
import { Refusal, type SignedBytes } from '@skyweir/protocol'
import { growingTo } from '@skyweir/runtime'
import { LRUCache } from 'lru-cache'
import { type Asking, RepoReader } from '../repo-reader.ts'

/** How long the result of looking up a DID or a handle is reused, whether or not it was found. */
const ANSWERS = { ...growingTo(20_000), ttl: 60_000, ttlResolution: 1000 }

/**
 * Looks up the accounts that a caller or another AppView names. They may not exist, or may lack the records
 * claimed, so nothing about an account is saved until `adopt` is called.
 */
export class Strangers {
  private readonly ingest: Ingest
  private readonly asking: Asking
  private readonly checks: HandleChecks
  /** Null for a DID with no document, or a handle with no DID. */
  private readonly previews: LRUCache<string, Promise<Preview | null>>
  private readonly handles: LRUCache<string, Promise<string | null>>

  constructor(ingest: Ingest, asking: Asking) {
    const { directory, resolver, spare, context } = ingest
    this.ingest = ingest
    this.asking = asking
    this.checks = new HandleChecks({ db: context.db, log: context.log, directory, resolver, spare })
    const options = { ...ANSWERS, ttl: Math.min(ANSWERS.ttl, context.settings.NOT_FOUND_MS) }
    this.previews = new LRUCache(options)
    this.handles = new LRUCache(options)
  }

  /** The account's DID document, stored or fetched. Throws `Absent` if it has none. */
  async locate(did: string): Promise<Preview> {
    const known = (await this.ingest.directory.known([did])).get(did)
    return known?.resolvedAt ? previewOf(known) : this.preview(did, false)
  }

  /**
   * Fetches the document from the directory and not the mirror, for when what `locate` gave seems out of
   * date.
   */
  async locateAgain(did: string): Promise<Preview> {
    const preview = await this.preview(did, true)
    if ((await this.ingest.directory.known([did])).has(did)) await preview.save()
    return preview
  }

  /**
   * Reads from an account's repo. If the PDS no longer has the repo and the account has moved, tries the new
   * PDS.
   */
  async read<T>(did: string, use: (reader: RepoReader) => Promise<T>): Promise<T> {
    const located = await this.locate(did)
    try {
      return await use(this.readerOf(did, located))
    } catch (error) {
      const moved = error instanceof Absent && error.isWholeRepo && (await this.locateAgain(did))
      if (!moved || moved.claims.pds === located.claims.pds) throw error
      return use(this.readerOf(did, moved))
    }
  }

  /** Saves an account's document, which queues the check of its handle. */
  async adopt(did: string): Promise<StoredIdentity> {
    return (await this.locate(did)).save()
  }

  /** The DID that a handle resolves to. This does not check that the DID's document claims the handle. */
  resolveHandle(handle: string): Promise<string | null> {
    return shared(this.handles, handle, () => this.ingest.resolver.resolveHandle(handle, this.asking.rank))
  }

  /** Checks the handle of an account that `adopt` has saved. */
  checkHandle({ actor }: StoredIdentity): Promise<void> {
    return this.checks.checkNow(actor, (handle) => this.resolveHandle(handle))
  }

  private async preview(did: string, doubtsMirror: boolean): Promise<Preview> {
    const { rank, evenUncounted } = this.asking
    const preview = await shared(this.previews, `${did} ${doubtsMirror}`, () =>
      this.ingest.directory
        .preview(did, { rank, evenUncounted, doubtsMirror })
        .catch((error) => (error instanceof UnknownDid ? null : Promise.reject(error))),
    )
    if (!preview) throw new Absent(`${did} has no document`)
    if (doubtsMirror) this.previews.set(`${did} false`, Promise.resolve(preview))
    return preview
  }

  private readerOf(did: string, located: Preview): RepoReader {
    const { http, directory, context } = this.ingest
    const { pds } = located.claims
    if (!pds) throw new Absent(`the document of ${did} names no PDS`)
    const assertSigned = async (signed: SignedBytes) => {
      const signs = ({ claims }: Preview) => directory.isSignedBy(claims.signingKey, signed)
      if (context.settings.VERIFY === 'off' || signs(located) || signs(await this.locateAgain(did))) return
      throw new Refusal('bad-signature', `the signature does not match the key of ${did}`)
    }
    return new RepoReader(http, { did, pds, assertSigned }, this.asking)
  }
}

function previewOf(identity: StoredIdentity): Preview {
  return { claims: { ...identity, handle: identity.claimedHandle }, save: async () => identity }
}

/**
 * Caches the promise of `ask` under `key`, so that concurrent and later calls share it. A rejection is not
 * kept.
 */
export function shared<T>(
  answers: LRUCache<string, Promise<T>>,
  key: string,
  ask: () => Promise<T>,
): Promise<T> {
  let answer = answers.get(key)
  if (!answer) {
    answer = ask()
    answers.set(key, answer)
    answer.catch(() => answers.delete(key))
  }
  return answer
}
