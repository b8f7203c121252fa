// Fetches the misses that name exactly what is missing: a record, an account or a handle.
import { type Miss, NSID, profileOf } from '@skyweir/bsky'
import { Absent } from '@skyweir/network'
import { parseRecordUri } from '@skyweir/protocol'
import { stores } from '@skyweir/scope'
import { DEPTH, fieldOf, type MissContext, type MissOf, storeFound } from './context.ts'
import { readIndexStates } from './index-state.ts'

export function fetchOneRecord(context: MissContext, miss: MissOf<'record'>): Promise<boolean> {
  const { did, parents = 0 } = miss
  return context.strangers.read(did, async (reader) => {
    const proven = await reader.proveOne(miss)
    // Parents can only be found one at a time, so start on the next before fetching this post's gates.
    if (parents > 0 && proven.content) {
      const [parent, root] = ['parent', 'root'].map((name) =>
        parseRecordUri(fieldOf(proven.content?.value, 'reply', name, 'uri')),
      )
      const next: Miss[] = [{ kind: 'account', did }]
      if (root) next.push({ kind: 'record', ...root })
      if (parent) next.push({ kind: 'record', ...parent, parents: parents - 1 })
      void context.prefetch(next)
    }
    return storeFound(context, did, await context.writer.withGates(reader, [proven]))
  })
}

/**
 * Fetches an account's profile and checks its handle. A proof that there is no profile still shows that the
 * account exists.
 */
export async function fetchAccount(
  { ingest, strangers, writer }: MissContext,
  { did }: MissOf<'account'>,
): Promise<boolean> {
  const profile = profileOf(did)
  const [state] = await readIndexStates(ingest.context.db, [profile])
  const { handle, labelKey } = (await strangers.locate(did)).claims
  const checksHandle = state?.handle === 'unchecked'
  // Start resolving the handle now, in parallel with the profile.
  if (checksHandle && handle) strangers.resolveHandle(handle).catch(() => {})
  const lacksProfile = state?.record === 'unknown' && stores(await writer.filter(), NSID.profile)
  const check = async () => checksHandle && strangers.checkHandle(await strangers.adopt(did))
  const readProfile = async () => {
    const labeler = labelKey ? [{ collection: NSID.labeler, rkey: 'self' }] : []
    const proven = await strangers.read(did, (reader) => reader.prove([profile, ...labeler]))
    if (proven.length === 0) throw new Absent(`the PDS of ${did} gives no proof that it has the account`)
    await strangers.adopt(did)
    await writer.write(did, proven, DEPTH)
  }
  // An account that is in the index gets its handle even while its PDS is down.
  if (state?.isActive) await Promise.all([lacksProfile && readProfile(), check()])
  else await readProfile().then(check)
  return true
}

/**
 * The DID that a handle resolves to, if that DID's document claims the handle. Also starts fetching the
 * account.
 */
export async function findHolder(
  { ingest, strangers, prefetch }: MissContext,
  handle: string,
): Promise<string | undefined> {
  const did = await strangers.resolveHandle(handle)
  if (!did) return undefined
  const [state] = await readIndexStates(ingest.context.db, [profileOf(did)])
  if (!state?.mayFetch) return undefined
  const isClaimed =
    (await strangers.locate(did)).claims.handle === handle ||
    (await strangers.locateAgain(did)).claims.handle === handle
  if (!isClaimed) return undefined
  // The account was checked before and did not get this handle, so check it again.
  if (state.handle !== 'unchecked') await strangers.checkHandle(await strangers.adopt(did))
  void prefetch([{ kind: 'account', did }])
  return did
}
