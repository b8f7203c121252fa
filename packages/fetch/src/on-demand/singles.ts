// The misses whose place is known: a record, an account, a handle.
import { type Miss, NSID, profileOf } from '@skyweir/bsky'
import { Absent } from '@skyweir/network'
import { parseRecordUri } from '@skyweir/protocol'
import { stores } from '@skyweir/scope'
import { DEPTH, type Errand, fieldOf, keep, type MissOf } from './errand.ts'
import { readStandings } from './standing.ts'

export function fetchOneRecord(errand: Errand, miss: MissOf<'record'>): Promise<boolean> {
  const { did, parents = 0 } = miss
  return errand.strangers.read(did, async (reader) => {
    const proven = await reader.proveOne(miss)
    // A thread is climbed one post at a time, so the next step does not wait for this one's gates.
    if (parents > 0 && proven.content) {
      const [parent, root] = ['parent', 'root'].map((name) =>
        parseRecordUri(fieldOf(proven.content?.value, 'reply', name, 'uri')),
      )
      const next: Miss[] = [{ kind: 'account', did }]
      if (root) next.push({ kind: 'record', ...root })
      if (parent) next.push({ kind: 'record', ...parent, parents: parents - 1 })
      void errand.prefetch(next)
    }
    return keep(errand, did, await errand.writer.withGates(reader, [proven]))
  })
}

/** A proof that there is no profile serves too: it shows that the account exists. */
export async function fetchAccount(
  { ingest, strangers, writer }: Errand,
  { did }: MissOf<'account'>,
): Promise<boolean> {
  const profile = profileOf(did)
  const [standing] = await readStandings(ingest.context.db, [profile])
  const { handle, labelKey } = (await strangers.locate(did)).claims
  const checksHandle = standing?.handle === 'unchecked'
  // Asked now, so that the answer is there by the time the profile is.
  if (checksHandle && handle) strangers.resolveHandle(handle).catch(() => {})
  const lacksProfile = standing?.record === 'unknown' && stores(await writer.filter(), NSID.profile)
  const check = async () => checksHandle && strangers.checkHandle(await strangers.adopt(did))
  const readProfile = async () => {
    const labeler = labelKey ? [{ collection: NSID.labeler, rkey: 'self' }] : []
    const proven = await strangers.read(did, (reader) => reader.prove([profile, ...labeler]))
    if (proven.length === 0) throw new Absent(`the PDS of ${did} gives no proof that it has the account`)
    await strangers.adopt(did)
    await writer.write(did, proven, DEPTH)
  }
  // An account that is in the index gets its handle even while its PDS is down.
  if (standing?.isActive) await Promise.all([lacksProfile && readProfile(), check()])
  else await readProfile().then(check)
  return true
}

/** The DID that has a handle, by both the handle's word and its own. Its account is fetched next. */
export async function findHolder(
  { ingest, strangers, prefetch }: Errand,
  handle: string,
): Promise<string | undefined> {
  const did = await strangers.resolveHandle(handle)
  if (!did) return undefined
  const [standing] = await readStandings(ingest.context.db, [profileOf(did)])
  if (!standing?.mayFetch) return undefined
  const isClaimed =
    (await strangers.locate(did)).claims.handle === handle ||
    (await strangers.locateAgain(did)).claims.handle === handle
  if (!isClaimed) return undefined
  // Its last check went another way, so the handle is new.
  if (standing.handle !== 'unchecked') await strangers.checkHandle(await strangers.adopt(did))
  void prefetch([{ kind: 'account', did }])
  return did
}
