import type { AppBskyFeedSearchPosts as Lexicon } from '@atproto/api'
import { searchPage } from '../pages/search.ts'
import { BadQuery, PostQuery } from '../search/post-query.ts'
import { method } from '../xrpc/method.ts'

export default method<Lexicon.QueryParams, Lexicon.OutputSchema>(
  'app.bsky.feed.searchPosts',
  async (params, call) => {
    const query = new PostQuery('q', params.q)
    query.require('author', params.author)
    query.require('mention', params.mentions)
    query.require('language', params.lang)
    query.require('domain', params.domain)
    query.require('url', params.url)
    for (const tag of params.tag ?? []) query.require('hashtag', tag)
    query.limitTime('since', params.since)
    query.limitTime('until', params.until)
    if (query.isEmpty && params.q.trim() !== '*') throw new BadQuery('q has nothing to search for')
    await query.resolve(call.db, call.viewer)
    return searchPage(call, params, query, params.sort === 'top' ? 'top' : 'latest')
  },
)
