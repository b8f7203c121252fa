import type { AppBskyActorDefs } from '@atproto/api'
import { formatDatetime, parseDatetime } from '@skyweir/protocol'
import { INVALID_HANDLE } from '@skyweir/store'
import type { Actor, Hydration } from '../hydrate.ts'
import { blobUrl } from './blob.ts'

type Untyped<View> = Omit<View, '$type'>

export function basicProfile(actor: Actor): Untyped<AppBskyActorDefs.ProfileViewBasic> {
  const { did, handle, profile } = actor
  const createdAt = parseDatetime(profile?.createdAt)
  return {
    did,
    handle: handle ?? INVALID_HANDLE,
    displayName: profile?.displayName,
    pronouns: profile?.pronouns,
    avatar: blobUrl(actor, profile?.avatar),
    createdAt: createdAt === undefined ? undefined : formatDatetime(createdAt),
  }
}

export function profile(actor: Actor): Untyped<AppBskyActorDefs.ProfileView> {
  return {
    ...basicProfile(actor),
    description: actor.profile?.description,
    indexedAt: actor.indexedAt === null ? undefined : formatDatetime(actor.indexedAt),
  }
}

export function detailedProfile(actor: Actor): AppBskyActorDefs.ProfileViewDetailed {
  const { followersCount, followsCount, postsCount } = actor
  const pinned = actor.profile?.pinnedPost
  return {
    ...profile(actor),
    website: actor.profile?.website,
    banner: blobUrl(actor, actor.profile?.banner),
    pinnedPost: pinned && { uri: pinned.uri, cid: pinned.cid },
    followersCount,
    followsCount,
    postsCount,
  }
}

/** The accounts that are visible, in the order given. */
export function actorsIn({ actors }: Hydration, dids: readonly string[]): Actor[] {
  return dids.flatMap((did) => actors.get(did) ?? [])
}
