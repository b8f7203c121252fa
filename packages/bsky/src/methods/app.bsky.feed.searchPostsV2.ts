import type { AppBskyFeedSearchPostsV2 as Lexicon } from '@atproto/api'
import { BadToken, XrpcError } from '@skyweir/protocol'
import { searchPage } from '../pages/search.ts'
import { BadQuery, PostQuery } from '../search/post-query.ts'
import { method } from '../xrpc/method.ts'
import { withDid } from '../xrpc/params.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.feed.searchPostsV2',
  async (params, call) => {
    const { db, viewer } = call
    if (params.repliesOnly && params.excludeReplies)
      throw new XrpcError('InvalidRequest', 'repliesOnly and excludeReplies exclude each other')
    if (params.following && !viewer) throw new BadToken('AuthMissing', 'following needs a viewer')
    const query = new PostQuery('query', params.query ?? '')
    const filters = [
      ['author', params.authors, params.excludeAuthors],
      ['mention', params.mentions, params.excludeMentions],
      ['domain', params.domains, params.excludeDomains],
      ['url', params.urls, params.excludeUrls],
      ['embed', params.embeddedAtUris, params.excludeEmbeddedAtUris],
      ['hashtag', params.hashtags, params.excludeHashtags],
      ['language', params.languages, params.excludeLanguages],
    ] as const
    for (const [field, wanted, unwanted] of filters) {
      query.require(field, wanted)
      query.require(field, unwanted, false)
    }
    query.require('parent', params.replyParentUri && (await withDid(call, params.replyParentUri)))
    query.require('root', params.threadRootUri && (await withDid(call, params.threadRootUri)))
    if (params.hasMedia) query.has('media', true)
    if (params.hasVideo) query.has('video', true)
    if (params.repliesOnly || params.excludeReplies) query.has('parent', !params.excludeReplies)
    if (params.following) query.followedBy = viewer
    query.limitTime('since', params.since)
    query.limitTime('until', params.until)
    if (query.isEmpty) throw new BadQuery('query or a filter is required')
    await query.resolve(db, viewer)
    return searchPage(call, params, query, params.sort === 'recent' ? 'latest' : 'top')
  },
)
