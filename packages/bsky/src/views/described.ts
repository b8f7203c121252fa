// The views of lists, feed generators, starter packs and labelers.
import type { AppBskyFeedDefs, AppBskyGraphDefs, AppBskyLabelerDefs } from '@atproto/api'
import { formatDatetime } from '@skyweir/protocol'
import type { State } from '../hydration/state.ts'
import { authorOf, uriOf } from '../records.ts'
import type { Member } from '../skeleton/lists.ts'
import { recordLabels } from './labels.ts'
import { imageUrl, shownFacets } from './media.ts'
import { basicProfile, profile } from './profile.ts'
import { basicList, ownUri, type Untyped } from './viewer.ts'

const likeState = (state: State, rkey: string | null) =>
  state.viewer ? { like: ownUri(state, 'like', rkey) } : undefined

export function listView(state: State, uri: string): Untyped<AppBskyGraphDefs.ListView> | undefined {
  const basic = basicList(state, uri)
  const creator = profile(state, authorOf(uri))
  const { description, descriptionFacets } = state.record('list', uri)?.record ?? {}
  return (
    basic && creator && { ...basic, creator, description, descriptionFacets: shownFacets(descriptionFacets) }
  )
}

export function listItemView(
  state: State,
  list: string,
  member: Member | undefined,
): AppBskyGraphDefs.ListItemView | undefined {
  const subject = member && profile(state, member.did)
  return (
    subject && {
      uri: uriOf(authorOf(list), 'listItem', member.rkey),
      subject,
      subjectOptedOut: member.optedOut || undefined,
    }
  )
}

export function generatorView(state: State, uri: string): Untyped<AppBskyFeedDefs.GeneratorView> | undefined {
  const feed = state.visible('generator', uri)
  const creator = profile(state, authorOf(uri))
  if (!feed || !creator) return undefined
  const { did, displayName, description, descriptionFacets, avatar, acceptsInteractions, contentMode } =
    feed.record
  return {
    uri,
    cid: feed.cid,
    did,
    creator,
    displayName,
    description,
    descriptionFacets: shownFacets(descriptionFacets),
    avatar: avatar && imageUrl(state, 'avatar', creator.did, avatar),
    likeCount: feed.likes,
    acceptsInteractions,
    labels: state.labels(uri),
    viewer: likeState(state, feed.like),
    contentMode,
    indexedAt: formatDatetime(feed.sortAt),
  }
}

export function basicStarterPack(
  state: State,
  uri: string,
): Untyped<AppBskyGraphDefs.StarterPackViewBasic> | undefined {
  const pack = state.visible('starterPack', uri)
  const creator = basicProfile(state, authorOf(uri))
  if (!pack || !creator) return undefined
  return {
    uri,
    cid: pack.cid,
    record: pack.record,
    creator,
    joinedAllTimeCount: pack.members,
    joinedWeekCount: pack.joinedThisWeek,
    labels: state.labels(uri),
    indexedAt: formatDatetime(pack.sortAt),
  }
}

export function starterPackView(
  state: State,
  uri: string,
  samples: Map<string, Member[]>,
): AppBskyGraphDefs.StarterPackView | undefined {
  const basic = basicStarterPack(state, uri)
  const record = state.record('starterPack', uri)?.record
  if (!basic || !record) return undefined
  return {
    ...basic,
    feeds: (record.feeds ?? []).flatMap((feed) => generatorView(state, feed.uri) ?? []),
    list: basicList(state, record.list),
    listItemsSample: (samples.get(record.list) ?? []).flatMap(
      (member) => listItemView(state, record.list, member) ?? [],
    ),
  }
}

export function labelerView(state: State, uri: string): Untyped<AppBskyLabelerDefs.LabelerView> | undefined {
  const labeler = state.visible('labeler', uri)
  const creator = profile(state, authorOf(uri))
  if (!labeler || !creator) return undefined
  return {
    uri,
    cid: labeler.cid,
    creator,
    likeCount: labeler.likes,
    viewer: likeState(state, labeler.like),
    indexedAt: formatDatetime(labeler.sortAt),
    labels: recordLabels(state, uri, labeler),
  }
}

export function detailedLabeler(
  state: State,
  uri: string,
): Untyped<AppBskyLabelerDefs.LabelerViewDetailed> | undefined {
  const view = labelerView(state, uri)
  const record = state.record('labeler', uri)?.record
  if (!view || !record) return undefined
  const { policies, reasonTypes, subjectTypes, subjectCollections } = record
  return { ...view, policies, reasonTypes, subjectTypes, subjectCollections }
}
