import { hydrate } from '../hydration/hydrate.ts'
import type { State } from '../hydration/state.ts'
import { profile, profileWithKnownFollowers } from '../views/profile.ts'
import type { Call } from '../xrpc/method.ts'
import { actorNotFound, requireDid } from '../xrpc/params.ts'
import { fillPage, type Paging, type Skeleton } from './fill.ts'

type Account = { did: string }

/** A page of profiles, blocked accounts included. */
export function profilePage(state: State, paging: Paging, skeleton: Skeleton<Account>) {
  return fillPage(paging, skeleton, async (items) => {
    await hydrate(state, { profiles: items.map(({ did }) => did) })
    return items.map(({ did }) => profile(state, did))
  })
}

/** Each account's profile, or false if the account has a block with the viewer or with the DID `beside`. */
export async function unblockedProfiles(state: State, items: Account[], beside?: string) {
  const dids = items.map(({ did }) => did)
  await hydrate(
    state,
    beside ? { profiles: [beside, ...dids], pairs: dids.map((did) => [beside, did]) } : { profiles: dids },
  )
  return dids.map(
    (did) => !state.isBlocked(did) && !(beside && state.areBlocked(beside, did)) && profile(state, did),
  )
}

/** An account's profile, and a page of its followers or follows. */
export async function followPage(
  call: Call,
  params: Paging & { actor: string },
  skeleton: (did: string) => Skeleton<Account>,
  { hidesBlocked = true } = {},
) {
  const { state } = call
  const notFound = () => actorNotFound(params.actor)
  const did = await requireDid(call, params.actor, notFound)
  const [profiles, cursor] = await fillPage(params, skeleton(did), (items) =>
    unblockedProfiles(state, items, hidesBlocked ? did : undefined),
  )
  await hydrate(state, { profiles: [did] })
  const subject = profile(state, did)
  if (!subject) throw notFound()
  return { subject, profiles, cursor }
}

export function suggestionPage(state: State, paging: Paging, skeleton: Skeleton<string>) {
  return fillPage(paging, skeleton, async (dids) => {
    await hydrate(state, { detailed: dids })
    return dids.map(
      (did) => !state.isBlocked(did) && !state.isMuted(did) && profileWithKnownFollowers(state, did),
    )
  })
}
