import type { $Typed, AppBskyEmbedRecord, AppBskyFeedDefs } from '@atproto/api'
import { formatDatetime } from '@skyweir/protocol'
import { QUOTE_DEPTH } from '../hydration/hydrate.ts'
import type { Post } from '../hydration/posts.ts'
import type { State } from '../hydration/state.ts'
import { authorOf, embedParts, isKind } from '../records.ts'
import { basicStarterPack, generatorView, labelerView, listView } from './described.ts'
import { embeddingDisabled, isDetached, replyDisabled, threadgateView } from './gates.ts'
import { recordLabels } from './labels.ts'
import { mediaView } from './media.ts'
import { basicProfile, knownProfiles } from './profile.ts'
import { blockState, ownUri, type Untyped } from './viewer.ts'

export type PostView = Untyped<AppBskyFeedDefs.PostView>
type Quoted = AppBskyEmbedRecord.View['record']

/** Does not check for a block between the viewer and the author: each caller shows that in its own way. */
export function postView(state: State, uri: string): PostView | undefined {
  const post = state.posts.get(uri)
  const author = post && basicProfile(state, authorOf(uri))
  if (!author) return undefined
  return {
    uri,
    cid: post.cid,
    author,
    record: post.record,
    embed: embedView(state, uri, post, 0),
    bookmarkCount: post.bookmarks,
    replyCount: post.replies,
    repostCount: post.reposts,
    likeCount: post.likes,
    quoteCount: post.quotes,
    indexedAt: formatDatetime(post.sortAt),
    viewer: postViewer(state, uri, post),
    labels: recordLabels(state, uri, post),
    threadgate: post.record.reply ? undefined : threadgateView(state, uri),
  }
}

/** The views of the posts that can be shown, without those whose author has a block with the viewer. */
export function unblockedPosts(state: State, uris: string[]): PostView[] {
  return uris.flatMap((uri) => (!state.isBlocked(authorOf(uri)) && postView(state, uri)) || [])
}

/** The post's view, or a `notFoundPost` or `blockedPost`. */
export function postOrPlaceholder(state: State, uri: string) {
  const post = postView(state, uri)
  if (!post) return notFoundPost(uri)
  return state.isBlocked(post.author.did)
    ? blockedPost(state, uri)
    : ({ $type: 'app.bsky.feed.defs#postView', ...post } as const)
}

export function notFoundPost(uri: string): $Typed<AppBskyFeedDefs.NotFoundPost> {
  return { $type: 'app.bsky.feed.defs#notFoundPost', uri, notFound: true }
}

export function blockedAuthor(state: State, uri: string): AppBskyFeedDefs.BlockedAuthor {
  return { did: authorOf(uri), viewer: blockState(state, authorOf(uri)) }
}

export function blockedPost(state: State, uri: string): $Typed<AppBskyFeedDefs.BlockedPost> {
  return { $type: 'app.bsky.feed.defs#blockedPost', uri, blocked: true, author: blockedAuthor(state, uri) }
}

function postViewer(state: State, uri: string, post: Post): AppBskyFeedDefs.ViewerState | undefined {
  const { viewer } = state
  if (!viewer) return undefined
  const pinned = viewer === authorOf(uri) ? state.actor(viewer)?.profile?.record.pinnedPost : undefined
  const known = state.knownLikers.get(uri)
  return {
    repost: ownUri(state, 'repost', post.repost),
    like: ownUri(state, 'like', post.like),
    bookmarked: post.bookmarked,
    threadMuted: post.threadMuted,
    replyDisabled: replyDisabled(state, viewer, uri, post),
    embeddingDisabled: embeddingDisabled(state, uri),
    pinned: pinned && pinned.uri === uri,
    knownLikers: known && { count: known.count, actors: knownProfiles(state, authorOf(uri), known) },
  }
}

function embedView(state: State, uri: string, post: Post, depth: number): PostView['embed'] {
  const { media, quoted } = embedParts(post.record.embed)
  const shown = mediaView(state, authorOf(uri), media)
  if (!quoted) return shown
  const view = quotedView(state, uri, post, quoted, depth + 1)
  const record = view ?? { $type: 'app.bsky.embed.record#viewNotFound', uri: quoted, notFound: true }
  const typed = { $type: 'app.bsky.embed.record#view', record } as const
  // Where the link card is left out, the quote still shows.
  if (!media || (!shown && media.$type === 'app.bsky.embed.external')) return typed
  // As at Bluesky, the inner `record` wrapper has a `$type` only around a placeholder.
  const isPlaceholder = 'notFound' in record || 'blocked' in record || 'detached' in record
  return (
    shown && {
      $type: 'app.bsky.embed.recordWithMedia#view',
      media: shown,
      record: isPlaceholder ? typed : { record },
    }
  )
}

function quotedView(
  state: State,
  quoting: string,
  { breaksPostgate }: Post,
  uri: string,
  depth: number,
): Quoted | undefined {
  if (state.isBlocked(authorOf(uri)) || state.authorsAreBlocked(quoting, uri)) {
    return {
      $type: 'app.bsky.embed.record#viewBlocked',
      uri,
      blocked: true,
      author: blockedAuthor(state, uri),
    }
  }
  const detached = { $type: 'app.bsky.embed.record#viewDetached', uri, detached: true } as const
  if (breaksPostgate) return detached
  if (!isKind(uri, 'post')) return describedView(state, uri)
  const post = state.posts.get(uri)
  const author = post && basicProfile(state, authorOf(uri))
  if (!author) return undefined
  if (isDetached(state, uri, quoting)) return detached
  return {
    $type: 'app.bsky.embed.record#viewRecord',
    uri,
    cid: post.cid,
    author,
    value: post.record,
    labels: recordLabels(state, uri, post),
    likeCount: post.likes,
    replyCount: post.replies,
    repostCount: post.reposts,
    quoteCount: post.quotes,
    indexedAt: formatDatetime(post.sortAt),
    embeds: depth < QUOTE_DEPTH ? [embedView(state, uri, post, depth) ?? []].flat() : undefined,
  }
}

function describedView(state: State, uri: string): Quoted | undefined {
  const typed = ($type: string, view: object | undefined) => view && { $type, ...view }
  return (
    typed('app.bsky.feed.defs#generatorView', generatorView(state, uri)) ??
    typed('app.bsky.graph.defs#listView', listView(state, uri)) ??
    typed('app.bsky.graph.defs#starterPackViewBasic', basicStarterPack(state, uri)) ??
    typed('app.bsky.labeler.defs#labelerView', labelerView(state, uri))
  )
}
