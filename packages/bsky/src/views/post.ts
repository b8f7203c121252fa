import type { $Typed, AppBskyEmbedRecord, AppBskyFeedDefs } from '@atproto/api'
import { formatDatetime } from '@skyweir/protocol'
import { type Hydration, QUOTE_DEPTH } from '../hydrate.ts'
import { embedParts } from '../post-record.ts'
import { mediaView } from './media.ts'
import { basicProfile } from './profile.ts'

type PostView = Omit<AppBskyFeedDefs.PostView, '$type'>

export function postView(state: Hydration, uri: string, depth = 0): PostView | undefined {
  const post = state.posts.get(uri)
  const author = post && state.actors.get(post.did)
  if (!author) return undefined
  const { cid, record, likeCount, repostCount, replyCount, quoteCount } = post
  const { media, quoted } = embedParts(record.embed)
  const quote = quoted && depth < QUOTE_DEPTH ? quoteView(state, quoted, depth + 1) : undefined
  const shown = mediaView(author, media)
  return {
    uri,
    cid,
    author: basicProfile(author),
    record,
    embed:
      quote && shown
        ? { $type: 'app.bsky.embed.recordWithMedia#view', record: quote, media: shown }
        : (quote ?? shown),
    likeCount,
    repostCount,
    replyCount,
    quoteCount,
    indexedAt: formatDatetime(post.sortAt),
  }
}

export function notFoundPost(uri: string): $Typed<AppBskyFeedDefs.NotFoundPost> {
  return { $type: 'app.bsky.feed.defs#notFoundPost', uri, notFound: true }
}

function quoteView(state: Hydration, uri: string, depth: number): $Typed<AppBskyEmbedRecord.View> {
  const $type = 'app.bsky.embed.record#view'
  const post = postView(state, uri, depth)
  if (!post) return { $type, record: { $type: 'app.bsky.embed.record#viewNotFound', uri, notFound: true } }
  const { record, embed, ...rest } = post
  return {
    $type,
    record: {
      $type: 'app.bsky.embed.record#viewRecord',
      ...rest,
      value: record,
      embeds: embed ? [embed] : [],
    },
  }
}
