// The viewer's state for an account (follows, blocks and mutes), and the views of the lists that it names.
import type { AppBskyActorDefs, AppBskyGraphDefs } from '@atproto/api'
import { formatDatetime } from '@skyweir/protocol'
import type { Actor } from '../hydration/actors.ts'
import type { State } from '../hydration/state.ts'
import { authorOf, type Kind, PURPOSE, uriOf } from '../records.ts'
import { imageUrl } from './media.ts'

export type Untyped<View> = Omit<View, '$type'>

/** The URI of one of the viewer's own records. */
export function ownUri(state: State, kind: Kind, rkey: string | null | undefined): string | undefined {
  return rkey && state.viewer ? uriOf(state.viewer, kind, rkey) : undefined
}

export function allowsSubscriptions(actor: Actor): string {
  const allowed = actor.notificationDeclaration?.record.allowSubscriptions
  return allowed === 'mutuals' || allowed === 'none' ? allowed : 'followers'
}

export function blockState(state: State, did: string): AppBskyActorDefs.ViewerState | undefined {
  if (!state.viewer || !state.actors.has(did)) return undefined
  const { blocking, blockedBy, blockingByList, blockedByList } = state.relation(did)
  return {
    blockedBy: Boolean(blockedBy || blockedByList),
    blocking: ownUri(state, 'block', blocking) ?? blockingByList ?? undefined,
  }
}

export function viewerState(state: State, actor: Actor): AppBskyActorDefs.ViewerState | undefined {
  const blocks = blockState(state, actor.did)
  if (!blocks) return undefined
  const { following, followedBy, mute, mutedByList, blockingByList } = actor.relation
  const muted = state.isMuted(actor.did)
  const isBlocked = blocks.blockedBy || blocks.blocking
  const subscription = following && actor.details?.subscription
  const allowed = subscription && allowsSubscriptions(actor)
  return {
    muted,
    mutedOnlyReposts: !muted && Boolean(mute?.reposts),
    mutedOnlyQuoteposts: !muted && Boolean(mute?.quotes),
    mutedByList: mutedByList ? basicList(state, mutedByList) : undefined,
    blockedBy: blocks.blockedBy,
    blocking: blocks.blocking,
    blockingByList: blockingByList ? basicList(state, blockingByList) : undefined,
    following: isBlocked ? undefined : ownUri(state, 'follow', following),
    followedBy: followedBy && !isBlocked ? uriOf(actor.did, 'follow', followedBy) : undefined,
    activitySubscription:
      subscription && (allowed === 'followers' || (allowed === 'mutuals' && followedBy))
        ? subscription
        : undefined,
  }
}

export function basicList(
  state: State,
  uri: string,
): (Untyped<AppBskyGraphDefs.ListViewBasic> & { indexedAt: string }) | undefined {
  const list = state.visible('list', uri)
  if (!list) return undefined
  const { name, purpose, avatar } = list.record
  return {
    uri,
    cid: list.cid,
    name,
    purpose,
    avatar: avatar && imageUrl(state, 'avatar', authorOf(uri), avatar),
    listItemCount: list.members,
    indexedAt: formatDatetime(list.sortAt),
    labels: state.labels(uri),
    viewer: state.viewer
      ? {
          muted: list.muted,
          blocked: ownUri(state, 'listBlock', list.listBlock),
          referenceListOptOut:
            purpose === PURPOSE.referencelist ? ownUri(state, 'optOut', list.optOut) : undefined,
        }
      : undefined,
  }
}
