import type { AppBskyActorDefs } from '@atproto/api'
import { isValidUri } from '@atproto/syntax'
import type { State } from '../hydration/state.ts'
import { basicStarterPack } from './described.ts'
import { imageUrl } from './media.ts'
import { profileWithKnownFollowers } from './profile.ts'

export function detailedProfile(state: State, did: string): AppBskyActorDefs.ProfileViewDetailed | undefined {
  const view = profileWithKnownFollowers(state, did)
  const actor = state.actor(did)
  const details = actor?.details
  if (!view || !actor || !details) return undefined
  const { website, banner, pinnedPost, joinedViaStarterPack: pack } = actor.profile?.record ?? {}
  return {
    ...view,
    // The record may hold any URI, and clients show it as a link, so only https is passed on.
    website: website?.startsWith('https://') && isValidUri(website) ? website : undefined,
    banner: banner && imageUrl(state, 'banner', did, banner),
    followersCount: details.followers,
    followsCount: details.follows,
    postsCount: details.posts,
    associated: {
      ...view.associated,
      lists: details.lists,
      feedgens: details.feeds,
      starterPacks: details.packs,
      labeler: Boolean(actor.labeler),
    },
    joinedViaStarterPack: pack && basicStarterPack(state, pack.uri),
    pinnedPost,
  }
}
